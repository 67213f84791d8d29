import { LRUCache } from "lru-cache";
import { SECOND } from "../search/units.ts";

export const QUIET_FOR = 10 * SECOND;

/** Lets each kind of line through now and then, and counts those in between. */
export class Repeats {
  readonly #lines = new LRUCache<string, { at: number; suppressed: number }>({ max: 1000 });

  /** How many were left out since the last of its kind, or undefined if this one is to be left out too. */
  admit(kind: string): number | undefined {
    const now = performance.now();
    const last = this.#lines.get(kind);
    if (last && now - last.at < QUIET_FOR) {
      last.suppressed++;
      return undefined;
    }
    this.#lines.set(kind, { at: now, suppressed: 0 });
    return last?.suppressed ?? 0;
  }
}
