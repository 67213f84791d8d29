import { LRUCache } from "lru-cache";
import { SECOND } from "../search/units.ts";
import type { Use } from "./order.ts";
import { FAST, SLOW } from "./times.ts";

const USE_FADES_OVER = 20 * SECOND;
const BURST = 2 * SECOND;
/** A caller loses a privilege that it has misused for this long. */
export const PENALTY = 30 * SECOND;
const FAST_RUNS_FOR_TRUST = 5;
const MOST_ACCOUNTS = 30_000;

/** What a team, a user or a viewer has had of the cluster, and how far it is trusted. */
export class Account implements Use {
  lastStartAt = -Infinity;
  waiting = 0;
  /** A team's searches run on these threads by its allowance. */
  threadsOnAllowance = 0;
  /** A team's quick searches that have run for far longer than they used to hold these threads. */
  lateThreads = 0;
  /** They have filled the room. Its searches take their turns until those have ended, or have shown whose fault it is. */
  isStalled = false;
  /** Until then, a team's fast searches do not overfill the threads, as some of them have turned out slow. */
  noOverfillUntil = -Infinity;
  /** A user has at most one untimed search running outside the room. */
  hasFirstRun = false;
  noFirstRunUntil = -Infinity;
  /** A user's last first run was long, but behind a queue, so it proved nothing. */
  isInDoubt = false;
  /** A user's last search read this many shards, which is the best guess for one on unknown indices. */
  lastShards: number | undefined;
  #use = { threadMs: 0, at: 0 };
  #allowance = { ms: BURST, at: 0 };
  #fastRuns = 0;

  get threadMs(): number {
    return this.#use.threadMs * Math.exp((this.#use.at - performance.now()) / USE_FADES_OVER);
  }

  /** A user whose new searches are all fast is trusted with the next, so that varying them costs it nothing. */
  get isProvedFast(): boolean {
    return this.#fastRuns >= FAST_RUNS_FOR_TRUST;
  }

  addUse(threadMs: number, now: number): void {
    this.#use = { threadMs: this.threadMs + threadMs, at: now };
  }

  /** The allowance is a token bucket, counted in the time for which half of the reserve may be kept busy. */
  allowanceAt(now: number): number {
    return Math.min(BURST, this.#allowance.ms + now - this.#allowance.at);
  }

  charge(ms: number, now: number): void {
    this.#allowance = { ms: Math.max(-BURST, this.allowanceAt(now) - ms), at: now };
  }

  /** `ownMs` is the part of a new search's time that it did not spend behind a queue. */
  noteNewSearch(ownMs: number, tookMs: number, now: number): void {
    if (tookMs < FAST) this.#fastRuns++;
    else if (ownMs >= 2 * FAST) this.#fastRuns = 0;
    if (ownMs >= SLOW) this.noFirstRunUntil = now + PENALTY;
    if (tookMs < SLOW) this.isInDoubt = false;
  }
}

export class Accounts {
  readonly #accounts = new LRUCache<string, Account>({ max: MOST_ACCOUNTS });

  of(key: string): Account {
    const known = this.#accounts.get(key);
    if (known) return known;
    const account = new Account();
    this.#accounts.set(key, account);
    return account;
  }
}
