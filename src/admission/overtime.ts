import { LRUCache } from "lru-cache";
import { SECOND } from "../search/units.ts";

export const LONG_WAIT = 15 * SECOND;
const MOST_DOUBLINGS = 4;
/** As many as a dashboard has panels. More at once would let a script fill the cluster just by waiting. */
const LATE_STARTS_PER_ACCOUNT = 12;
const LATE_STARTS_COUNT_FOR = 20 * SECOND;

/** Starts that there is no room for, so that nothing starves. They are few, or each replica would add its own load. */
export class Overtime {
  readonly #lateStarts = new LRUCache<string, number[]>({ max: 10_000 });
  #lastInTurn = -Infinity;
  #nextAt = -Infinity;
  #running = 0;

  /** A search has started with room, so the line is moving. */
  noteStart(): void {
    this.#lastInTurn = performance.now();
  }

  /** Where a search that has waited `since` then may start now, gives the function to call at its end. */
  take(since: number): (() => void) | undefined {
    const startedAt = performance.now();
    if (startedAt - Math.max(since, this.#lastInTurn) < LONG_WAIT || startedAt < this.#nextAt) return undefined;
    // On a slow cluster all the heavy searches would else end up running.
    this.#nextAt = startedAt + LONG_WAIT * 2 ** Math.min(MOST_DOUBLINGS, ++this.#running);
    return () => {
      const now = performance.now();
      // A rest as long as the run keeps this from being a place of the process's own.
      if (--this.#running === 0) this.#nextAt = now + Math.min(LONG_WAIT, now - startedAt);
    };
  }

  /** Whether one more search of this account may start at its deadline. */
  allowsLate(account: string): boolean {
    const now = performance.now();
    const starts = (this.#lateStarts.get(account) ?? []).filter((at) => now - at < LATE_STARTS_COUNT_FOR);
    if (starts.length >= LATE_STARTS_PER_ACCOUNT) return false;
    this.#lateStarts.set(account, [...starts, now]);
    return true;
  }
}
