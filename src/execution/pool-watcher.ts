import { setTimeout as sleep } from "node:timers/promises";
import type { PoolReport } from "../cluster/facts/search-pool.ts";
import type { SearchNode } from "../search/context.ts";
import { sumOf } from "../search/lists.ts";
import { SECOND } from "../search/units.ts";
import type { Situation } from "./plan.ts";
import { type Report, Reports } from "./reports.ts";
import { firstInLine, isBehindQueue } from "./room.ts";
import { Slowdown } from "./slowdown.ts";
import { busyOn, type Spread } from "./spread.ts";
import { type Grant, holdsRoom, isLight, isQuick, type Ticket } from "./ticket.ts";

/** Reports are read for as long as a search has run for longer than this. */
export const WORTH_WATCHING = 150;
/** Reports that only watch such searches come no more often than this. */
const WATCH_EVERY = 200;
/** A search that ends within this many intervals hands its threads straight to the next. */
const HAND_OVER_INTERVALS = 5;
const OVERFILL = { proved: 3, new: 1.5 };
const LEAST_OCCUPANCY = 0.2;
/** A search has reached its threads after this long. */
const ARRIVED = 10;
/** A quick search that takes this long, and several times as long as usual, has been slowed. */
const SLOWED = 500;

/** A replica counts as shared by several users for this long after one has followed another. */
const MIXED_FOR = 5 * SECOND;

/** A cluster that does not tell its threads is taken for one node of eight cores. */
const ASSUMED: readonly SearchNode[] = [{ id: "", tier: "data", threads: 13, reserve: 2 }];

type PoolFacts = Omit<Situation, "now" | "waiting" | "running" | "held" | "memory" | "limit">;

export interface PoolSource {
  nodes(): readonly SearchNode[] | undefined;
  readReport(known: readonly SearchNode[] | undefined): Promise<PoolReport | undefined>;
}

/** Follows the cluster's search threads beside the grants, and marks the time that each grant spends behind a queue. */
export class PoolWatcher {
  readonly reports: Reports;
  readonly #lastStarts = new Map<string, number>();
  readonly #source: PoolSource;
  readonly #running: () => Grant[];
  readonly #slowdown = new Slowdown();
  readonly #fastLimits = new Map<Spread, (overfill: number) => number>();
  #occupancy = 1;
  /** Searches hold these without the room, by an allowance or by overfilling. */
  #quickThreads = 0;
  #places = 0;
  #lastPlaceLeftAt = -Infinity;
  #lastUser: string | undefined;
  #mixedAt = -Infinity;
  readonly #stagger = Math.random() * SECOND;

  constructor(source: PoolSource, running: () => Grant[], onChange: () => void) {
    this.#source = source;
    this.#running = running;
    this.reports = new Reports({
      read: (known) => source.readReport(known ?? source.nodes()),
      running,
      onChange: (report) => {
        if (report) this.#noteReport(report);
        onChange();
      },
    });
  }

  get nodes(): readonly SearchNode[] {
    return this.reports.last?.nodes ?? this.#source.nodes() ?? ASSUMED;
  }

  get sight(): Situation["sight"] {
    return !this.#source.nodes() ? "none" : this.reports.isReliable ? "reports" : "count";
  }

  /** Where no report tells, this is what quick searches have been seen to bear. */
  get learnedLimit(): number {
    return this.#isBlind ? this.#slowdown.limitAt(performance.now()) : Infinity;
  }

  /** Replicas that share a store know of each other's searches, and so need no fresh report between two of them. */
  factsFor(isShared: boolean): PoolFacts {
    const { recent, interval } = this.reports;
    const report = this.sight === "reports" || recent?.isLate ? recent : undefined;
    return {
      sight: this.sight,
      report,
      isShared,
      hasSeveralUsers: performance.now() - this.#mixedAt < MIXED_FOR,
      stagger: isShared ? 0 : this.#stagger,
      isFresh: report !== undefined && performance.now() - report.receivedAt < interval / 3,
      handOverWithin: isShared ? Infinity : HAND_OVER_INTERVALS * interval,
      occupancy: report ? this.#occupancy : 1,
      lastStarts: this.#lastStarts,
    };
  }

  /** Resolves once there is a report of the last second, or none is to be had in time. */
  async report(): Promise<void> {
    const isNew = (): boolean => performance.now() - (this.reports.last?.receivedAt ?? -Infinity) < SECOND;
    if (this.sight === "none" || isNew()) return;
    this.reports.readWithin(0);
    for (let waited = 0; waited < WORTH_WATCHING && !isNew(); waited += ARRIVED) await sleep(ARRIVED);
  }

  readUnlessFresh(): void {
    if (this.sight !== "none" && !this.factsFor(false).isFresh) this.reports.readWithin(0);
  }

  /** A fast search that has never run overfills less, as it would keep a queue long if it turned out slow. */
  readonly mayOverfill = ({ width: { spread }, isNew }: Ticket): boolean => {
    if (this.#quickThreads < spread.threads / 2 || this.sight === "none") return true;
    this.reports.readInTurn();
    return (
      this.sight === "count" || this.#quickThreads < this.#fastLimitOn(spread)(isNew ? OVERFILL.new : OVERFILL.proved)
    );
  };

  noteArrival({ owner: { user } }: Ticket, now: number): void {
    if (user !== (this.#lastUser ?? user)) this.#mixedAt = now;
    this.#lastUser = user;
  }

  noteStart(grant: Grant): void {
    if (isLight(grant)) this.#quickThreads += grant.concurrency.threads;
    if (holdsRoom(grant)) this.#places++;
    this.noteLastStart(grant);
  }

  noteLastStart(grant: Grant): void {
    if (holdsRoom(grant))
      for (const { id } of grant.ticket.width.spread.nodes) this.#lastStarts.set(id, grant.startedAt);
  }

  noteEnd(grant: Grant, tookMs: number, now: number): void {
    const { ticket, concurrency, startedAt } = grant;
    const { recent } = this.reports;
    if (!grant.observed && recent) grant.observed = { at: startedAt, isBehindQueue: isBehindQueue(grant, recent) };
    if (holdsRoom(grant)) [this.#places, this.#lastPlaceLeftAt] = [this.#places - 1, now];
    if (!isLight(grant)) return;
    this.#quickThreads -= concurrency.threads;
    const ranBesideOthers = this.#places > 0 || this.#lastPlaceLeftAt >= startedAt;
    if (!this.#isBlind || !ranBesideOthers || ticket.expectedMs >= SLOWED / 2) return;
    const wasSlowed = tookMs >= Math.max(SLOWED, 4 * ticket.expectedMs) && grant.queuedMs > 0;
    this.#slowdown.note(wasSlowed, startedAt, this.#places, now);
  }

  /** Takes the grants that have run for long enough to be worth watching. */
  watch(grants: readonly Grant[], now: number): void {
    if (this.sight !== "none" && grants.some(({ ticket }) => ticket.speed !== "slow" || !ticket.isProvenLoad))
      this.reports.readWithin(
        (this.reports.last?.askedAt ?? -Infinity) + Math.max(WATCH_EVERY, this.reports.interval) - now,
      );
    if (!this.#isBlind) return;
    // Without reports, the long searches of other users are the only sign of a queue.
    const users = new Set(
      grants.flatMap((run) => (isQuick(run.ticket.speed) && !holdsRoom(run) ? [] : run.ticket.owner.user)),
    );
    const isLimited = this.learnedLimit < Infinity;
    for (const grant of grants) {
      observe(grant, !(isLimited && holdsRoom(grant)) && users.size > Number(users.has(grant.ticket.owner.user)), now);
      grant.isFirstInLine = false;
    }
  }

  get #isBlind(): boolean {
    return this.sight !== "reports" && !this.reports.recent;
  }

  #noteReport(report: Report): void {
    this.#fastLimits.clear();
    const running = this.#running();
    const first = firstInLine(running, report);
    for (const grant of running) {
      if (grant.startedAt >= report.askedAt) continue;
      observe(grant, isBehindQueue(grant, report), report.receivedAt);
      grant.isFirstInLine &&= grant === first;
    }
    const arrived = report.grants.filter(({ startedAt, endedAt }) => !endedAt && startedAt < report.askedAt - ARRIVED);
    const seen = sumOf(report.busy.values(), (busy) => busy) / sumOf(arrived, (run) => run.concurrency.threads);
    const isTelling = arrived.some(({ ticket }) => isQuick(ticket.speed));
    this.#occupancy = isTelling ? Math.max(LEAST_OCCUPANCY, (this.#occupancy + Math.min(1, seen)) / 2) : 1;
  }

  /** Much of a fast search's time is spent on the wire, so the limit scales by the load that the cluster really saw. */
  #fastLimitOn(spread: Spread): (overfill: number) => number {
    const report = this.reports.recent;
    if (!report) return (overfill) => overfill * spread.threads;
    const known = this.#fastLimits.get(spread);
    if (known) return known;
    const held = sumOf(report.grants.filter(isLight), ({ concurrency }) => concurrency.threads);
    const busy = sumOf(spread.nodes, (node) => busyOn(node, report));
    const limit = (overfill: number): number =>
      busy < held ? (held * overfill * spread.threads) / Math.max(1, busy) : held + overfill * spread.threads - busy;
    this.#fastLimits.set(spread, limit);
    return limit;
  }
}

/** The time between two observations counts as queued if either of them saw a queue. */
function observe(grant: Grant, isBehindQueue: boolean, at: number): void {
  const { observed, startedAt } = grant;
  if (isBehindQueue || observed?.isBehindQueue) grant.queuedMs += at - (observed?.at ?? startedAt);
  grant.observed = { at, isBehindQueue };
}
