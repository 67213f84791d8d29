import type { PoolReport } from "../cluster/facts/search-pool.ts";
import type { SearchPool } from "../search/context.ts";
import { FairQueue, type Queued } from "./fair-queue.ts";
import { Overtime } from "./overtime.ts";
import { Reports } from "./reports.ts";
import {
  fittingDemandOf,
  freeIn,
  type Holder,
  type Room,
  roomOf,
  searchesOf,
  shareInRoom,
  shareUnderLimit,
} from "./room.ts";
import { leastShare, type Need, type Share, shareOf } from "./share.ts";
import { Slowdown } from "./slowdown.ts";

/** An account with no more than this waiting is a dashboard rather than a flood. */
const FEW_WAITING = 16;
/** The next search follows one that has ended within this share of its time, so short ones do not leave threads idle. */
const HANDOVER = 0.1;
const RECHECK = 250;

export interface Claim<Label> extends Queued {
  need: Need;
  isProbe: boolean;
  label: Label;
  /** When its request came, as `performance.now()` gives it. */
  since: number;
  /** How long it may wait before it fails with `Busy`. */
  patience: number | null;
  /** By when it must have started, with the least share if need be. A probe fails with `Late` instead. */
  deadline?: number | undefined;
  /** Whether it has turned out to be light while it waited. */
  isLight?(): boolean;
}

export interface Turn extends Share {
  /** How many heavy searches it is for. */
  weight: number;
  /** May be called more than once. */
  end(): void;
}

export class Busy extends Error {}
export class Late extends Busy {}

export interface TurnsOptions {
  /** The most heavy searches at once in this process. Undefined where the cluster's room decides. */
  limit(): number | undefined;
  pool(): SearchPool | undefined;
  readReport(): Promise<PoolReport | undefined>;
  random?(): number;
}

interface Waiting<Label> extends Claim<Label> {
  start(turn: Turn): void;
}

/** Starts heavy searches as the cluster has room for them, and takes their callers in rotation. */
export class Turns<Label> {
  readonly reports: Reports;
  readonly #slowdown = new Slowdown();
  readonly running = new Set<Holder & { label: Label; weight: number }>();
  readonly #options: TurnsOptions;
  readonly #queue = new FairQueue<Waiting<Label>>();
  /** Probes that may go although there is no room. They are short, and may show that their search is light. */
  readonly #probes = new FairQueue<Waiting<Label>>();
  readonly #overtime = new Overtime();
  #probesBeside = 0;
  #endedAt = -Infinity;
  /** Of all that waited when the last report came. */
  #fittingDemand = 0;
  #recheck: NodeJS.Timeout | undefined;

  constructor(options: TurnsOptions) {
    this.#options = options;
    this.reports = new Reports(options.readReport, () => {
      const { room } = this;
      this.#fittingDemand = room
        ? fittingDemandOf(
            this.#queue.all.map(({ need }) => need),
            room,
          )
        : 0;
      this.#review();
    });
  }

  get waiting(): Claim<Label>[] {
    return [...new Set([...this.#queue.all, ...this.#probes.all])];
  }

  /** Undefined where the cluster does not tell its threads. */
  get room(): Room | undefined {
    const pool = this.#options.pool();
    return pool && roomOf(this.reports, pool, this.running);
  }

  /** The operator's, or else what light searches have been seen to bear while there are no reports. */
  get limit(): number | undefined {
    const isBlind = !this.#options.pool() || (!this.reports.isReliable && !this.reports.recent);
    const seen = isBlind ? this.#slowdown.limitAt(performance.now()) : Infinity;
    return this.#options.limit() ?? (seen < Infinity ? seen : undefined);
  }

  /** Fails with the signal's reason, or with `Busy`. */
  take(claim: Claim<Label>, signal: AbortSignal): Promise<Turn> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const stopWaiting = (): void => {
        clearTimeout(timer);
        signal.removeEventListener("abort", onAbort);
        this.#queue.delete(waiting);
        this.#probes.delete(waiting);
      };
      const giveUp = (reason: unknown): void => {
        stopWaiting();
        reject(reason);
      };
      const onAbort = (): void => giveUp(signal.reason);
      const waiting: Waiting<Label> = {
        ...claim,
        start(turn) {
          stopWaiting();
          resolve(turn);
        },
      };
      const [patience, untilDeadline] = [claim.patience ?? Infinity, (claim.deadline ?? Infinity) - performance.now()];
      const expire = (): void => {
        if (patience <= untilDeadline) giveUp(new Busy());
        else if (!claim.isProbe && this.#overtime.allowsLate(claim.account))
          this.#start(waiting, this.#leastShare(claim));
        else giveUp(new Late());
      };
      const longest = Math.min(patience, untilDeadline);
      const timer = longest < Infinity ? setTimeout(expire, Math.max(0, longest)) : undefined;
      signal.addEventListener("abort", onAbort);

      const [wasEmpty, isLimited] = [this.#queue.isEmpty, this.limit !== undefined];
      if (claim.isProbe && (isLimited || this.#queue.countOf(claim.account) < FEW_WAITING)) this.#probes.add(waiting);
      if (!claim.isProbe || !isLimited) this.#queue.add(waiting);
      this.advance(wasEmpty ? 0 : undefined);
    });
  }

  /** Starts what there is room for. If more waits, the next report is read after `delay`, or at a random moment. */
  advance(delay?: number): void {
    let [hasStarted, isFull] = [false, false];
    for (let next = this.#queue.next(); next && !isFull; next = this.#queue.next()) {
      const share = this.#shareFor(next);
      if (share === "unknown") break;
      if (share) this.#startInTurn(next, share);
      else isFull = !this.#startOvertime(next);
      hasStarted ||= !isFull;
    }
    if (isFull || this.#queue.isEmpty) this.#startProbes();
    if (this.#queue.isEmpty && this.#probes.isEmpty) return;

    // Where a report had room for some, their threads may have been overestimated, so the next one is read soon.
    const usual = this.reports.interval * (hasStarted ? this.#random() / 3 : (2 + 2 * this.#random()) / 3);
    if (this.#options.limit() === undefined && this.#options.pool())
      this.reports.readIn(Math.min(usual, delay ?? usual), delay !== undefined);
    this.#recheck ??= setTimeout(() => {
      this.#recheck = undefined;
      this.#review();
    }, RECHECK).unref();
  }

  /** Of a light search that is known to be quick. */
  noteLight(wasSlowed: boolean, sentAt: number): void {
    if (this.hasRunSince(sentAt)) this.#slowdown.note(wasSlowed, sentAt, searchesOf(this.running), performance.now());
  }

  /** Whether any heavy search has. */
  hasRunSince(time: number): boolean {
    return this.#endedAt >= time || searchesOf(this.running) > 0;
  }

  stop(): void {
    clearTimeout(this.#recheck);
    this.reports.stop();
  }

  #review(): void {
    for (const claim of this.#queue.all)
      if (claim.isLight?.())
        claim.start({
          searches: claim.need.length,
          weight: claim.need.length,
          shardsAtOnce: undefined,
          threads: 0,
          end() {},
        });
    this.advance();
  }

  /** Undefined where it has to wait, and `unknown` until a fresh report tells. */
  #shareFor({ need }: Claim<Label>): Share | "unknown" | undefined {
    const [{ limit, running, reports }, pool] = [this, this.#options.pool()];
    if (limit !== undefined) {
      if (searchesOf(running) >= limit) return undefined;
      const share = shareUnderLimit(need, limit, pool, running);
      return this.#options.limit() === undefined ? { ...share, shardsAtOnce: 1 } : share;
    }
    if (!pool) return { searches: need.length, shardsAtOnce: undefined, threads: 0 };
    if (!reports.fresh && reports.isReliable) return "unknown";
    const room = roomOf(reports, pool, running);
    const { fresh } = reports;
    return fresh && reports.isReliable
      ? shareInRoom(need, room, fresh.askedAt, running, this.#fittingDemand)
      : shareOf(need, room.nodes, freeIn(room));
  }

  #startInTurn(claim: Waiting<Label>, share: Share): void {
    this.#overtime.noteStart();
    this.#start(claim, share);
  }

  #startOvertime(claim: Waiting<Label>): boolean {
    // Under a limit, the searches that hold the places are what has run long.
    const onEnd = this.#overtime.take(this.limit === undefined ? claim.since : -Infinity);
    if (onEnd) this.#start(claim, this.#leastShare(claim), onEnd);
    return onEnd !== undefined;
  }

  #startProbes(): void {
    for (let next = this.#probes.next(); next && this.#probesBeside < (this.limit ?? 1); next = this.#probes.next()) {
      this.#probesBeside++;
      this.#probes.served(next);
      const share =
        this.#options.limit() === undefined
          ? this.#leastShare(next)
          : shareUnderLimit(next.need, this.limit ?? 1, this.#options.pool(), this.running);
      this.#start(next, share, () => this.#probesBeside--);
    }
  }

  #start(claim: Waiting<Label>, share: Share, onEnd?: () => void): void {
    const { account, viewer, label, isProbe, need } = claim;
    const holder = {
      ...share,
      label,
      isProbe,
      isGuess: need.includes(undefined),
      weight: need.length,
      startedAt: performance.now(),
    };
    const end = (): void => {
      if (!this.running.delete(holder)) return;
      onEnd?.();
      if (!isProbe) this.#endedAt = performance.now();
      this.#queue.sendBack({ account, viewer });
      this.advance(this.#random() * HANDOVER * (performance.now() - holder.startedAt));
    };
    this.running.add(holder);
    this.#queue.served(claim, need.length);
    claim.start({ ...share, weight: need.length, end });
  }

  #leastShare({ need }: Claim<Label>): Share {
    return leastShare(need, this.#options.pool()?.nodes ?? 1);
  }

  #random(): number {
    return (this.#options.random ?? Math.random)();
  }
}
