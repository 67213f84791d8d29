import { LRUCache } from "lru-cache";
import { SECOND } from "../search/units.ts";
import type { Use } from "./order.ts";
import { teamOfOne } from "./owner.ts";
import type { Owner } from "./ticket.ts";
import { FAST, SLOW } from "./times.ts";

const USE_FADES_OVER = 20 * SECOND;
const BURST = 2 * SECOND;
/** A caller loses a privilege that it has misused for this long. */
export const PENALTY = 30 * SECOND;
const FAST_RUNS_FOR_TRUST = 5;
const MOST_ACCOUNTS = 30_000;
/** The other replicas are told of this many accounts, which are those with the most use. */
const MOST_ACTIVE = 200;

export const fadedUse = (threadMs: number, ageMs: number): number => threadMs * Math.exp(-ageMs / USE_FADES_OVER);

let serials = 0;

/** What a team, a user or a viewer has had of the cluster, and how far it is trusted. */
export class Account implements Use {
  readonly serial = serials++;
  lastStartAt = -Infinity;
  /** This process has charged this much to the allowance since the account became active. */
  charged = 0;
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
    return fadedUse(this.#use.threadMs, performance.now() - this.#use.at);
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
    this.charged += ms;
    this.debit(ms, now);
  }

  /** Takes from the allowance what has been charged here or at another replica. */
  debit(ms: number, now: number): void {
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
  readonly #active = new Map<string, Account>();

  of(key: string): Account {
    const known = this.#accounts.get(key);
    if (known) return known;
    const account = new Account();
    this.#accounts.set(key, account);
    return account;
  }

  /** Gives an account that is about to be charged, which the other replicas will then hear of. */
  active(key: string): Account {
    const account = this.of(key);
    if (this.#active.set(key, account).size > 2 * MOST_ACTIVE) this.#forgetIdle();
    return account;
  }

  /** A user whom the cluster has just named keeps what its credential has been proved to be. */
  inherit({ user, team, formerly }: Owner): void {
    if (formerly === undefined || this.#accounts.has(user)) return;
    this.#accounts.set(user, this.of(formerly));
    if (!this.#accounts.has(team)) this.#accounts.set(team, this.of(teamOfOne(formerly)));
  }

  mostActive(now: number): [key: string, threadMs: number, idleMs: number, charged: number][] {
    this.#forgetIdle();
    return [...this.#active].map(([key, { threadMs, lastStartAt, charged }]) => [
      key,
      Math.round(threadMs),
      Math.round(now - Math.max(0, lastStartAt)),
      Math.round(charged),
    ]);
  }

  #forgetIdle(): void {
    const uses = [...this.#active].map(([key, account]) => ({ key, account, threadMs: account.threadMs }));
    for (const [place, { key, account, threadMs }] of uses.sort((a, b) => b.threadMs - a.threadMs).entries()) {
      if (place < MOST_ACTIVE && threadMs >= 1) continue;
      this.#active.delete(key);
      account.charged = 0;
    }
  }
}
