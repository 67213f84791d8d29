import { LRUCache } from "lru-cache";
import type { Logger } from "pino";
import { SECOND } from "../search/units.ts";

export interface ProbeOutcome {
  /** `stale`: it failed, and an old reply stood in. `abandoned`: nobody waits for it any more. */
  result: "measured" | "cached" | "stale" | "failed" | "refused" | "abandoned";
  /** Why it failed. It quotes nothing from the caller or the cluster. */
  reason?: string;
}

const QUIET_FOR = 10 * SECOND;
const LONGEST_INDEX = 500;

/** Hears how every probe ended. A struggling cluster fails them all, so each reason gets a line now and then. */
export class ProbeLog {
  readonly #log: Logger;
  readonly #lines = new LRUCache<string, { at: number; suppressed: number }>({ max: 100 });

  constructor(log: Logger) {
    this.#log = log;
  }

  ended(targets: readonly string[], { result, reason }: ProbeOutcome, durationMs: number): void {
    if (reason === undefined) return;
    const last = this.#lines.get(reason);
    if (last && performance.now() - last.at < QUIET_FOR) {
      last.suppressed++;
      return;
    }
    this.#lines.set(reason, { at: performance.now(), suppressed: 0 });
    const index = targets.join().slice(0, LONGEST_INDEX);
    this.#log.warn({ index, reason, result, durationMs, suppressed: last?.suppressed ?? 0 }, "a measurement failed");
  }
}
