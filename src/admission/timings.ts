import { LRUCache } from "lru-cache";
import { MINUTE, SECOND } from "../search/units.ts";

export const SLOW = SECOND;
const QUICK = 100;
/** A shape that was not slow this lately is more likely the victim of a stall than its cause. */
const BENEFIT_OF_DOUBT = 30 * SECOND;
const REMEMBERED = 10 * MINUTE;
const LIGHT_LINGERS = 10 * SECOND;
const MOST_SHAPES = 20_000;

interface Timing {
  at: number;
  took: number;
  cost: number;
  /** When it last took less than `SLOW`. */
  keptPaceAt: number;
}

/** How long each caller's shapes took when they last ran. */
export class Timings {
  readonly #shapes = new LRUCache<string, Timing>({ max: MOST_SHAPES });
  #watchedUntil = 0;
  #lightUntil = 0;

  noteLight(now: number): void {
    this.#lightUntil = now + LIGHT_LINGERS;
  }

  /** Whether light searches are likely to come while a heavy one runs. */
  expectsLight(now: number): boolean {
    return now < this.#lightUntil;
  }

  /** Until a search is slow or heavy, the light ones are spared their fingerprint. */
  isWatching(now: number): boolean {
    return now < this.#watchedUntil;
  }

  watch(now: number): void {
    this.#watchedUntil = now + REMEMBERED;
  }

  note(shape: string, took: number, cost: number, now: number): void {
    const keptPaceAt = took < SLOW ? now : (this.#shapes.get(shape)?.keptPaceAt ?? -Infinity);
    this.#shapes.set(shape, { at: now, took, cost, keptPaceAt });
    if (took >= SLOW) this.watch(now);
  }

  /** `quick` only where a search about as large as `cost` was. */
  paceOf(shape: string, cost: number, now: number): "slow" | "quick" | undefined {
    const last = this.#shapes.get(shape);
    if (!last || now - last.at >= REMEMBERED) return undefined;
    if (last.took >= SLOW) return last.at - last.keptPaceAt >= BENEFIT_OF_DOUBT ? "slow" : undefined;
    return last.took < QUICK && cost <= 2 * last.cost ? "quick" : undefined;
  }
}
