import { setImmediate as nextTurn } from "node:timers/promises";

const LONGEST_RUN_MS = 10;

/**
 * Keeps the thousands of searches in one request from holding the event loop together. Ask just before the work, with
 * no other `await` between: `while (pacer.isTired) await pacer.rest()`.
 */
export class Pacer {
  #since = performance.now();
  #rest: Promise<void> | undefined;

  get isTired(): boolean {
    return performance.now() - this.#since > LONGEST_RUN_MS;
  }

  rest(): Promise<void> {
    this.#rest ??= nextTurn().then(() => {
      this.#rest = undefined;
      this.#since = performance.now();
    });
    return this.#rest;
  }
}
