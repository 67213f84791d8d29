import { MINUTE, SECOND } from "../search/units.ts";

const [FIRST_CUT, GROWTH] = [32, 1.25];
const CALM_FOR_MORE = 10 * SECOND;
const FORGOTTEN_AFTER = MINUTE;

/** Where the cluster does not report its threads, this learns a limit from how quick searches fare beside the others. */
export class Slowdown {
  #limit = Infinity;
  #changedAt = -Infinity;
  #cutAt = -Infinity;
  /** A quick search last ran beside others at this time. */
  #crowdedAt = -Infinity;

  limitAt(now: number): number {
    if (now - this.#crowdedAt > FORGOTTEN_AFTER) this.#limit = Infinity;
    return this.#limit;
  }

  /** Takes a quick search that ran beside `running` others, which held places. */
  note(wasSlowed: boolean, sentAt: number, running: number, now: number): void {
    const limit = this.limitAt(now);
    this.#crowdedAt = now;
    // Those that were sent before the last cut say nothing about it.
    if (wasSlowed && sentAt > this.#cutAt) {
      // Halving from no limit would take several stalls to get there.
      this.#limit = Math.max(1, Math.floor(Math.min(limit, running) / (limit === Infinity ? FIRST_CUT : 2)));
      this.#cutAt = this.#changedAt = now;
    } else if (!wasSlowed && running >= limit && now - this.#changedAt >= CALM_FOR_MORE) {
      this.#limit = Math.ceil(limit * GROWTH);
      this.#changedAt = now;
    }
  }
}
