import type { Logger } from "pino";
import { Repeats } from "./repeats.ts";

/** Faults of our own. A caller can repeat one at will, so each place that throws gets a line now and then. */
export class FaultLog {
  readonly #log: Logger;
  readonly #repeats = new Repeats();

  constructor(log: Logger) {
    this.#log = log;
  }

  report(error: unknown): void {
    const place = error instanceof Error ? error.stack?.match(/^ {4}at .*/m)?.[0] : undefined;
    const suppressed = this.#repeats.admit(place ?? "");
    if (suppressed !== undefined) this.#log.error({ err: error, suppressed }, "internal error");
  }
}
