import { SECOND } from "../search/units.ts";
import { type Account, Accounts, PENALTY } from "./accounts.ts";
import type { Demand } from "./demand.ts";
import type { Result } from "./execution.ts";
import { isCrowded } from "./plan.ts";
import { fullConcurrency, type Spread, type Width } from "./spread.ts";
import { type Grant, holdsRoom, isQuick, type Lane, type Owner, type Speed, type Ticket } from "./ticket.ts";
import { FAST, SLOW, Times } from "./times.ts";

// The ledger remembers what each caller's searches have taken, and so knows which of them may start without the room.
// Time can prove only one thing behind a queue, which is that a search is quick. So every privilege here rests on such
// a proof or is bounded, and a caller loses one only for time that was surely its own.

/** A search that the estimate calls heavy has to be this quick to count as quick. */
const QUICK_FOR_HEAVY = 100;
const LATE = 250;
/** All teams together have this many times the allowance of one, so that some of the reserve is left for fast searches. */
const COMMON_ALLOWANCE = 1.5;
const EVERYONE = "everyone";
const LONG_FIRST_RUN_COUNTS_FOR = 10 * SECOND;

const costOf = ({ ticket, concurrency }: Grant, ms: number): number =>
  (concurrency.threads * ms) / Math.max(0.5, ticket.width.spread.reserve / 2);

/** A quick search that takes this long has either turned slow or met a queue. */
const lateAfter = ({ expectedMs }: Ticket): number => Math.max(LATE, 4 * expectedMs);

const roomIn = ({ threads, reserve }: Spread): number => threads - reserve;

/** A search without a report of its own time is taken to have run as the last report found it. */
function queuedMsOf({ observed, queuedMs }: Grant, until: number): number {
  return queuedMs + (observed?.isBehindQueue ? Math.max(0, until - observed.at) : 0);
}

interface LongRun {
  grant: Grant;
  demand: Demand;
  seenRunningAt: number;
}

export class Ledger {
  readonly times = new Times();
  readonly accounts = new Accounts();
  /** These still run, or have lately ended without proving quick. */
  #firstRuns: Grant[] = [];
  readonly #lateTeams = new Set<Account>();

  ticketOf(
    owner: Owner,
    demand: Demand,
    width: Width,
    place: Pick<Ticket, "replica" | "arrivedAt" | "waitingSince">,
    now: number,
  ): Ticket {
    const user = this.accounts.of(owner.user);
    const time = this.times.of(user, demand);
    const isHeavy = demand.heavySearches > 0;
    const speed = demand.isAlwaysHeavy ? "slow" : this.#speedOf(user, demand, time?.best);
    const ticket: Ticket = {
      owner,
      replica: place.replica,
      shape: demand.shape,
      arrivedAt: place.arrivedAt,
      waitingSince: place.waitingSince,
      speed,
      isNew: !time && !isHeavy,
      expectedMs: time?.best ?? (speed === "fast" ? FAST / 2 : SLOW),
      isProvenLoad: (time?.proven ?? 0) >= FAST,
      width,
      full: fullConcurrency(width),
      places: Math.max(1, demand.heavySearches),
      memory: demand.memory,
      firstRun: undefined,
      isDue: now >= demand.startBy,
    };
    if (speed === "untimed") ticket.firstRun = this.#firstRunFor(ticket, demand, now);
    return ticket;
  }

  /** Gives the lane in which a quick search starts without the room. `hasThreads` tells whether a fast one may overfill. */
  shortcutFor(ticket: Ticket, hasThreads: (ticket: Ticket) => boolean, now: number): Lane | undefined {
    const { speed, owner, width, isNew } = ticket;
    if (!isQuick(speed)) return undefined;
    const team = this.accounts.of(owner.team);
    if (team.isStalled || team.lateThreads >= roomIn(width.spread)) return undefined;
    const hasAllowance =
      team.allowanceAt(now) > 0 && (speed === "fast" || this.accounts.of(EVERYONE).allowanceAt(now) > 0);
    if (!isNew && hasAllowance && team.threadsOnAllowance < width.spread.threads) return "allowance";
    return speed === "fast" && now >= team.noOverfillUntil && hasThreads(ticket) ? "overfill" : undefined;
  }

  noteStart(grant: Grant): void {
    const { ticket, lane, concurrency, startedAt } = grant;
    const team = this.accounts.of(ticket.owner.team);
    team.lastStartAt = startedAt;
    if (lane === "allowance") {
      team.threadsOnAllowance += concurrency.threads;
      team.charge(costOf(grant, ticket.expectedMs), startedAt);
      if (ticket.speed === "fast") return;
      const everyone = this.accounts.active(EVERYONE);
      everyone.addUse(concurrency.threads * ticket.expectedMs, startedAt);
      everyone.charge(costOf(grant, ticket.expectedMs) / COMMON_ALLOWANCE, startedAt);
    } else if (lane === "first-run") {
      this.accounts.of(ticket.owner.user).hasFirstRun = true;
      this.noteFirstRun(grant);
    }
  }

  /** Those of other replicas count too, or each replica would let its own few start whole. */
  noteFirstRun(grant: Grant): void {
    this.#firstRuns = [...this.#countedFirstRuns(grant.startedAt), grant];
  }

  #countedFirstRuns(now: number): Grant[] {
    return this.#firstRuns.filter(
      ({ startedAt, endedAt }) =>
        endedAt === undefined || (endedAt - startedAt >= SLOW && now - endedAt < LONG_FIRST_RUN_COUNTS_FOR),
    );
  }

  /** A search need not end to be proved slow, or to be late. */
  noteRunning(running: readonly LongRun[], now: number): void {
    this.#countLate(running, now);
    for (const { grant, demand, seenRunningAt } of running) {
      const user = this.accounts.of(grant.ticket.owner.user);
      const until = Math.min(seenRunningAt, grant.observed?.at ?? 0);
      const ownMs = until - grant.startedAt - queuedMsOf(grant, until);
      this.#noteLateness(grant, ownMs, now);
      if (ownMs < SLOW || !grant.ticket.isNew || this.times.of(user, demand)) continue;
      user.noteNewSearch(ownMs, Infinity, now);
      this.times.note(user, demand, unnarrowed(grant, ownMs), Infinity);
    }
  }

  #countLate(running: readonly LongRun[], now: number): void {
    const earlier = [...this.#lateTeams];
    for (const team of earlier) team.lateThreads = 0;
    this.#lateTeams.clear();
    for (const { grant, seenRunningAt } of running) {
      const { ticket, concurrency, startedAt } = grant;
      if (!isQuick(ticket.speed) || seenRunningAt - startedAt < lateAfter(ticket)) continue;
      const team = this.accounts.of(ticket.owner.team);
      team.lateThreads += concurrency.threads;
      team.isStalled ||= team.lateThreads >= roomIn(ticket.width.spread) && now >= team.noOverfillUntil;
      this.#lateTeams.add(team);
    }
    for (const team of earlier) team.isStalled &&= team.lateThreads > 0;
  }

  noteEnd(grant: Grant, demand: Demand, { tookMs, shards, hasSucceeded }: Required<Result>, now: number): void {
    const { ticket, lane, concurrency, startedAt } = grant;
    const { owner, expectedMs } = ticket;
    const [team, user] = [this.accounts.active(owner.team), this.accounts.active(owner.user)];
    const ownMs = Math.max(0, tookMs - queuedMsOf(grant, startedAt + tookMs));
    this.times.note(user, demand, unnarrowed(grant, ownMs), hasSucceeded ? tookMs : Infinity);
    if (shards > 0) {
      this.times.noteShards(demand, shards);
      user.lastShards = shards;
    }
    if (ticket.isNew) user.noteNewSearch(ownMs, hasSucceeded ? tookMs : Math.max(tookMs, FAST), now);
    this.#noteLateness(grant, ownMs, now);

    const isChargeable = isQuick(ticket.speed) || (ticket.isNew && tookMs < SLOW);
    const chargedMs = Math.max(ownMs, Math.min(tookMs, expectedMs));
    if (isChargeable) team.charge(costOf(grant, chargedMs - (lane === "allowance" ? expectedMs : 0)), now);
    const threadMs = concurrency.threads * (holdsRoom(grant) ? tookMs : chargedMs);
    for (const account of [team, user, this.accounts.active(owner.viewer)]) account.addUse(threadMs, now);
    if (lane === "allowance") team.threadsOnAllowance = Math.max(0, team.threadsOnAllowance - concurrency.threads);
    if (lane !== "first-run") return;
    [user.hasFirstRun, user.isInDoubt] = [false, tookMs >= SLOW];
    if (tookMs < SLOW) this.#firstRuns = this.#firstRuns.filter((run) => run !== grant);
  }

  #speedOf(user: Account, demand: Demand, best: number | undefined): Speed {
    const isHeavy = demand.heavySearches > 0;
    if (best !== undefined) return best < FAST ? "fast" : best < (isHeavy ? QUICK_FOR_HEAVY : SLOW) ? "quick" : "slow";
    if (isHeavy) return "slow";
    return user.isProvedFast && !this.times.wasSlowForOthers(demand) ? "fast" : "untimed";
  }

  #firstRunFor(ticket: Ticket, demand: Demand, now: number): Ticket["firstRun"] {
    const [user, team] = [this.accounts.of(ticket.owner.user), this.accounts.of(ticket.owner.team)];
    const isBarred = user.hasFirstRun || now < user.noFirstRunUntil || team.allowanceAt(now) <= 0;
    if (isBarred || this.times.wasSlowForOthers(demand)) return undefined;
    if (isCrowded(ticket, this.#countedFirstRuns(now))) return "in-half-reserve";
    // Another search sent into the same queue would prove as little as the last.
    return user.isInDoubt ? "in-reserve" : "at-once";
  }

  #noteLateness({ ticket }: Grant, ownMs: number, now: number): void {
    if (!isQuick(ticket.speed) || ownMs < lateAfter(ticket)) return;
    const team = this.accounts.of(ticket.owner.team);
    const isRepeated = now < team.noOverfillUntil && team.lateThreads >= roomIn(ticket.width.spread) / 2;
    if (team.isStalled || isRepeated) [team.isStalled, team.noOverfillUntil] = [false, now + PENALTY];
  }
}

/** With all its shards at once, a search might have been this much quicker. */
const unnarrowed = ({ ticket, concurrency }: Grant, ms: number): number =>
  ms * Math.min(1, concurrency.threads / ticket.full.threads);
