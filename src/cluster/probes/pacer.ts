import { setImmediate as nextTurn } from "node:timers/promises";

const LONGEST_RUN_MS = 10;

/**
 * Keeps the thousands of searches in one request from holding the event loop together. Ask just before the work, with
 * no other `await` between: `while (pacer.mustYield) await pacer.yield()`.
 */
export class Pacer {
  #since = performance.now();
  readonly #waiting = new Set<() => void>();

  get mustYield(): boolean {
    return performance.now() - this.#since > LONGEST_RUN_MS;
  }

  yield(): Promise<void> {
    return new Promise((wake) => {
      if (this.#waiting.add(wake).size === 1) void this.#wakeInOrder();
    });
  }

  /** Waking them all on every turn, for most to wait again, would take quadratic time. */
  async #wakeInOrder(): Promise<void> {
    while (this.#waiting.size > 0) {
      await nextTurn();
      this.#since = performance.now();
      for (const wake of this.#waiting) {
        if (this.mustYield) break;
        // It works while this waits, and stays listed so that its next yield starts no second round.
        await wake();
        this.#waiting.delete(wake);
      }
    }
  }
}
