import { LRUCache } from "lru-cache";
import { SECOND } from "../search/units.ts";

// A run's time is known only within bounds. Behind a queue, or with fewer shards at once than it could have had, it
// took longer than it would have alone. So its whole time can prove a search quick, and only the part that was
// surely its own can prove it slow. A run that proves neither is left out.

export const SLOW = SECOND;
export const FAST = 50;
const RUNS_KEPT = 3;
const MOST_SEARCHES = 20_000;

/** Which search a time is of. */
export interface Timed {
  /** This stands for the fingerprint and the scope. */
  shape: string;
  /** This stands for the indices and the length of the time range, which decide how many shards are read. */
  scope: string;
}

interface User {
  serial: number;
}

export interface Time {
  runs: number[];
  best: number;
  /** Its last run is proved to have taken this long by itself. */
  proven: number;
}

/** How long each caller's searches take, and how many shards they read. */
export class Times {
  readonly #times = new LRUCache<string, Time>({ max: MOST_SEARCHES });
  readonly #slowShapes = new LRUCache<string, true>({ max: MOST_SEARCHES / 4 });
  readonly #shards = new LRUCache<string, number>({ max: MOST_SEARCHES / 4 });

  of(user: User, { shape }: Timed): Time | undefined {
    return this.#times.get(`${user.serial} ${shape}`);
  }

  /** This is only a hint for a caller who has never run the search. It decides nothing about one who has. */
  wasSlowForOthers({ shape }: Timed): boolean {
    return this.#slowShapes.has(shape);
  }

  /** `atMost` is `Infinity` for a run that has failed or has not ended. */
  note(user: User, { shape }: Timed, atLeast: number, atMost: number): void {
    const key = `${user.serial} ${shape}`;
    const known = this.#times.peek(key);
    const provesNothing = atMost === Infinity || (!known && atMost >= SLOW);
    if (atLeast < SLOW && provesNothing) return;
    const ms = Math.max(atLeast, Math.min(atMost, known?.best ?? (atLeast < SLOW ? atMost : atLeast)));
    const time = known ?? { runs: [], best: ms, proven: atLeast };
    if (time.runs.push(ms) > RUNS_KEPT) time.runs.shift();
    [time.best, time.proven] = [Math.min(...time.runs), atLeast];
    if (!known) this.#times.set(key, time);
    if (time.best >= SLOW) this.#slowShapes.set(shape, true);
    else if (!known) this.#slowShapes.delete(shape);
  }

  shardsOf({ scope }: Timed): number | undefined {
    return this.#shards.get(scope);
  }

  noteShards({ scope }: Timed, shards: number): void {
    if (this.#shards.peek(scope) !== shards) this.#shards.set(scope, shards);
  }
}
