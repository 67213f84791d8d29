import { MINUTE, SECOND } from "../search/units.ts";

const CALM_FOR_ONE_MORE = 10 * SECOND;
const FORGOTTEN_AFTER = MINUTE;

/** For a cluster that does not report its threads: a limit on heavy searches, from how light ones fare beside them. */
export class Slowdown {
  #limit = Infinity;
  #changedAt = -Infinity;
  #cutAt = -Infinity;
  /** When a light search last ran beside heavy ones. */
  #crowdedAt = -Infinity;

  limitAt(now: number): number {
    if (now - this.#crowdedAt > FORGOTTEN_AFTER) this.#limit = Infinity;
    return this.#limit;
  }

  /** Of a light search that is known to be quick, and that ran beside `running` heavy ones. */
  note(wasSlowed: boolean, sentAt: number, running: number, now: number): void {
    const limit = this.limitAt(now);
    this.#crowdedAt = now;
    // Those that were sent before the last cut say nothing about it.
    if (wasSlowed && sentAt > this.#cutAt) {
      // Halving from no limit would take several stalls to get there.
      this.#limit = limit === Infinity ? 1 : Math.max(1, Math.floor(Math.min(limit, running) / 2));
      this.#cutAt = this.#changedAt = now;
    } else if (!wasSlowed && running === limit && now - this.#changedAt >= CALM_FOR_ONE_MORE) {
      this.#limit++;
      this.#changedAt = now;
    }
  }
}
