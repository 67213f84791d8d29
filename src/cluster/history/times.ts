import { LRUCache } from "lru-cache";
import { MINUTE, SECOND } from "../../search/units.ts";

export const SLOW = SECOND;
const QUICK = 100;
/** A search that kept pace this lately is more likely the victim of a stall than its cause. */
const BENEFIT_OF_DOUBT = 30 * SECOND;
const BENEFIT_BEHIND_QUEUE = 5 * MINUTE;
const REMEMBERED = 10 * MINUTE;
const MOST_SEARCHES = 20_000;
const MOST_TARGETS = 2000;
const LONGEST_TARGETS = 500;
/** Timing a light search costs a tenth of its work, so a busy guard times only some. */
const SAMPLES_PER_SECOND = 50;

/** Which search a time is of. */
export interface Timed {
  key: string;
  fingerprint: string;
}

export interface Time {
  at: number;
  /** Of its last run that did not wait behind a queue. Undefined where none has ended. */
  took: number | undefined;
  cost: number;
  shards: number | undefined;
  isSlow: boolean;
  /** When it last took less than `SLOW`. */
  keptPaceAt: number;
  /** When it first ended late behind a queue, since then. */
  stalledAt: number;
}

export interface TimedRun {
  took: number;
  cost: number;
  shards: number | undefined;
  sentAt: number;
  /** Others had filled the cluster, so its time may be theirs. */
  wasBehindQueue: boolean;
}

const NEVER_RUN: Time = {
  at: 0,
  took: undefined,
  cost: 0,
  shards: undefined,
  isSlow: false,
  keptPaceAt: -Infinity,
  stalledAt: Infinity,
};

/** How long each caller's searches take, and how many shards they read. */
export class Times {
  readonly #times = new LRUCache<string, Time>({ max: MOST_SEARCHES });
  /** Until when some search of that fingerprint counts as slow. */
  readonly #slow = new LRUCache<string, number>({ max: MOST_SEARCHES });
  readonly #shards = new LRUCache<string, number>({ max: MOST_TARGETS });
  #slowUntil = 0;
  #samples = { second: 0, taken: 0 };

  /** While none is, light searches are spared their fingerprint. */
  knowsSlow(now: number): boolean {
    return now < this.#slowUntil;
  }

  mayBeSlow(fingerprint: string, now: number): boolean {
    return now < (this.#slow.peek(fingerprint) ?? 0);
  }

  /** Whether to time this light search. One that is known to be quick stays light through a stall. */
  takesSample(now: number): boolean {
    const second = Math.floor(now / SECOND);
    if (second !== this.#samples.second) this.#samples = { second, taken: 0 };
    return this.#samples.taken++ < SAMPLES_PER_SECOND;
  }

  of(key: string, now: number): Time {
    const time = this.#times.get(key);
    return time && now - time.at < REMEMBERED ? time : NEVER_RUN;
  }

  /** Only where a search about as large as `cost` was. */
  isQuick(key: string, cost: number, now: number): boolean {
    const { took = Infinity, cost: then, isSlow } = this.of(key, now);
    return took < QUICK && cost <= 2 * then && !isSlow;
  }

  noteRun(search: Timed, { took, cost, shards, sentAt, wasBehindQueue }: TimedRun, now: number): void {
    const last = this.of(search.key, now);
    const time = { ...last, at: now, shards: shards ?? last.shards };
    if (took < SLOW) Object.assign(time, { took, cost, isSlow: false, keptPaceAt: now, stalledAt: Infinity });
    else if (!wasBehindQueue) Object.assign(time, { took, cost, isSlow: now - last.keptPaceAt >= BENEFIT_OF_DOUBT });
    else {
      // Callers that fill the cluster together are each behind the others. A run in its own turn tells them from victims.
      time.isSlow ||= last.stalledAt <= sentAt && now - last.keptPaceAt >= BENEFIT_BEHIND_QUEUE;
      time.stalledAt = Math.min(now, last.stalledAt);
    }
    this.#keep(search, time);
  }

  /** It has run for seconds, and has not ended. */
  noteStillRunning(search: Timed, now: number): void {
    const last = this.of(search.key, now);
    if (now - last.keptPaceAt >= BENEFIT_BEHIND_QUEUE) this.#keep(search, { ...last, at: now, isSlow: true });
  }

  /** Of the last search that was timed on these indices. */
  shardsOf(targets: readonly string[]): number | undefined {
    return this.#shards.get(targets.join());
  }

  noteShards(targets: readonly string[], shards: number): void {
    const key = targets.join();
    // A slice would keep the whole body of an `_msearch` alive.
    if (key.length <= LONGEST_TARGETS) this.#shards.set(Buffer.from(key).toString(), shards);
  }

  #keep({ key, fingerprint }: Timed, time: Time): void {
    this.#times.set(key, time);
    if (!time.isSlow) return;
    this.#slowUntil = time.at + REMEMBERED;
    this.#slow.set(fingerprint, this.#slowUntil);
  }
}
