import { GuardError } from "../search/errors.ts";
import { SECOND } from "../search/units.ts";
import type { Demand } from "./demand.ts";
import type { Execution } from "./execution.ts";
import type { Ledger } from "./ledger.ts";
import { inOrder, type Use } from "./order.ts";
import type { Peers } from "./peers.ts";
import { type Plan, plan, type Situation } from "./plan.ts";
import type { PoolWatcher } from "./pool-watcher.ts";
import { type Grant, grantOf, type HeldMemory, isQuick, type Ticket } from "./ticket.ts";

// This is the one queue in which searches wait. After each burst of events, it gives every waiter a new ticket, puts
// them in order with those of the other replicas, and starts what the plan grants. A search is ordered by the time at
// which its request arrived, so one that comes back to the queue keeps its place.

/** The engines queue as many shard requests on a node. The second bound is over all users. */
const [MOST_WAITING_PER_USER, MOST_WAITING] = [1000, 10_000];
/** Another replica may be dead, or see the cluster differently, so room is left to its search for no longer than this. */
const LONGEST_DEFERENCE = 200;

export type WaitResult = "admitted" | "busy" | "left";

/** A search that had to start by some time could not. */
export class TooLate extends GuardError {}

const busy = (reason: string, ms: number, type = GuardError): GuardError =>
  new type("busy", `${reason} Try again later, or ask for less.`, { retryAfter: Math.max(1, Math.ceil(ms / SECOND)) });

export const shuttingDown = (): GuardError =>
  new GuardError("shutting-down", "This replica is shutting down. Send the search again.", { retryAfter: 1 });

interface Waiter {
  execution: Execution;
  demand: Demand;
  ticket: Ticket;
  isLocating: boolean;
  start(grant: Grant): void;
}

/** This is what the queue needs of the scheduler. */
export interface QueueHost {
  ledger: Ledger;
  pool: PoolWatcher;
  peers: Peers | undefined;
  ticketOf(execution: Execution, demand: Demand, waitingSince: number, now: number): Ticket;
  /** This gives a promise while it is worth waiting to learn where the search's shards lie. */
  locate(demand: Demand): Promise<void> | undefined;
  state(): Pick<Situation, "memory" | "limit"> & { running: Grant[]; held: HeldMemory[] };
  patience(): number | null;
  start(execution: Execution, grant: Grant): void;
  onWaited(result: WaitResult, ms: number): void;
}

export class Queue {
  /** While quick searches wait, a new one may not overtake them by overfilling the threads. */
  hasQuickWaiters = false;
  /** Some search has been refused its turn, and does not merely wait for a report. */
  isFull = false;
  isDraining = false;
  readonly #host: QueueHost;
  /** They are in the order of the last round, and then of their arrival. */
  #waiters = new Set<Waiter>();
  /** Each of another replica's searches, known by its arrival, has been planned to start since this time. */
  #deferredTo = new Map<number, number>();
  #isPlanned = false;

  constructor(host: QueueHost) {
    this.#host = host;
  }

  get size(): number {
    return this.#waiters.size;
  }

  get executions(): Execution[] {
    return [...this.#waiters].map(({ execution }) => execution);
  }

  /** These wait for what the replicas share. */
  get sharedTickets(): Ticket[] {
    return [...this.#waiters].flatMap(({ execution, ticket }) =>
      execution.waitReason === "guardMemory" ? [] : ticket,
    );
  }

  /** Fails with the reason of a search that is cancelled while it waits. */
  wait(execution: Execution, demand: Demand, ticket: Ticket): Promise<Grant> {
    const [host, { signal }] = [this.#host, execution];
    const user = host.ledger.accounts.of(ticket.owner.user);
    if (user.waiting > 0 && user.waiting >= Math.min(MOST_WAITING_PER_USER, MOST_WAITING - this.size)) {
      host.onWaited("busy", 0);
      throw busy(`The cluster is full, and ${user.waiting} of your searches are already waiting.`, 5 * SECOND);
    }
    return new Promise((resolve, reject) => {
      const leave = (result: WaitResult): void => {
        const waitedMs = performance.now() - ticket.waitingSince;
        clearTimeout(timer);
        signal.removeEventListener("abort", onAbort);
        this.#waiters.delete(waiter);
        if (this.size === 0) this.hasQuickWaiters = this.isFull = false;
        user.waiting--;
        [execution.waitReason, execution.waitedMs] = [undefined, execution.waitedMs + waitedMs];
        host.onWaited(result, waitedMs);
        host.peers?.publishSoon();
      };
      const onAbort = (): void => {
        leave(signal.reason instanceof GuardError && signal.reason.id === "busy" ? "busy" : "left");
        execution.state = "judging";
        reject(signal.reason);
        this.planSoon();
      };
      const start = (grant: Grant): void => {
        leave("admitted");
        host.start(execution, grant);
        resolve(grant);
      };
      const patience = host.patience();
      const giveUp = (): void =>
        execution.cancel(busy("The cluster was full for longer than admission.wait.", Number(patience)));
      const timer = patience === null ? undefined : setTimeout(giveUp, patience);
      const locating = host.locate(demand)?.then(() => {
        waiter.isLocating = false;
        this.planSoon();
      });
      const waiter: Waiter = { execution, demand, ticket, isLocating: locating !== undefined, start };
      [execution.state, execution.waitingSince] = ["waiting", ticket.waitingSince];
      signal.addEventListener("abort", onAbort);
      this.#waiters.add(waiter);
      user.waiting++;
      if (this.size === 1 && ticket.speed !== "fast") host.pool.readUnlessFresh();
      this.planSoon();
    });
  }

  /** Events come in bursts, and one round of the plan serves them all. */
  planSoon(): void {
    if (this.#isPlanned || this.size === 0) return;
    this.#isPlanned = true;
    setImmediate(() => {
      this.#isPlanned = false;
      if (this.size > 0) this.#round(performance.now());
    });
  }

  #round(now: number): void {
    const { pool, peers, ledger, ticketOf } = this.#host;
    const [own, theirs] = [this.#host.state(), peers?.queue];
    for (const waiter of this.#waiters) {
      waiter.ticket = ticketOf(waiter.execution, waiter.demand, waiter.ticket.waitingSince, now);
      waiter.ticket.isLocating = waiter.isLocating;
    }
    const others = theirs?.waiting.map((ticket) => ({ ticket })) ?? [];
    const running = [...own.running, ...(theirs?.running ?? [])];
    const all = inOrder<Waiter | { ticket: Ticket }>([...this.#waiters, ...others], this.#uses(running, now), now);
    this.#waiters = new Set(all.filter((waiter) => "execution" in waiter));
    const left = all.filter((waiter) => {
      if (!("execution" in waiter))
        return now - (this.#deferredTo.get(waiter.ticket.arrivedAt) ?? now) < LONGEST_DEFERENCE;
      const lane = ledger.shortcutFor(waiter.ticket, pool.mayOverfill, now);
      if (lane) waiter.start(grantOf(waiter.ticket, lane, waiter.ticket.full, now));
      return lane === undefined;
    });
    const outcomes = plan({
      ...pool.factsFor(peers?.isShared ?? false),
      ...own,
      now,
      running,
      waiting: left.map(({ ticket }) => ticket),
      held: [...own.held, ...(theirs?.held ?? [])],
    });
    this.#deferredTo = new Map(
      others.flatMap(({ ticket }) =>
        typeof outcomes.get(ticket) === "string"
          ? []
          : [[ticket.arrivedAt, this.#deferredTo.get(ticket.arrivedAt) ?? now]],
      ),
    );
    this.#apply(outcomes, now);
  }

  #apply(outcomes: Plan, now: number): void {
    const { pool, peers } = this.#host;
    const claims = new Map<Waiter, Grant>();
    for (const waiter of this.#waiters) {
      const { execution, ticket } = waiter;
      const outcome = outcomes.get(ticket) ?? "report";
      if (typeof outcome !== "string") {
        const grant = grantOf(ticket, outcome.lane, outcome.concurrency, now);
        // A fast search never waits for the store, as it is gone before the others could hear of it.
        if (peers?.isShared && ticket.speed !== "fast") claims.set(waiter, grant);
        else waiter.start(grant);
      } else if (ticket.isDue) {
        const reason = "The cluster was full for as long as this search could wait.";
        execution.cancel(busy(reason, now - ticket.waitingSince, TooLate));
      } else if (this.isDraining && outcome !== "report" && !execution.hasRun) execution.cancel(shuttingDown());
      else execution.waitReason = outcome;
    }
    const reasons = new Set(this.executions.map(({ waitReason }) => waitReason));
    this.hasQuickWaiters = [...this.#waiters].some(({ ticket }) => isQuick(ticket.speed));
    this.isFull = [...reasons].some((reason) => reason && reason !== "report");
    if (reasons.has("report")) pool.reports.readWithin((Math.random() * pool.reports.interval) / 3);
    else if (reasons.has("threads")) pool.reports.readInTurn();
    if (!peers?.isShared || this.size === 0) return;
    if (claims.size > 0 && !peers.isBusy) void this.#claim(peers, claims);
    else if (peers.isStale && !peers.isBusy) void peers.refresh();
    if (this.isFull) peers.publishSoon();
  }

  async #claim(peers: Peers, claims: ReadonlyMap<Waiter, Grant>): Promise<void> {
    if (await peers.claim([...claims.values()])) {
      for (const [waiter, grant] of claims) if (this.#waiters.has(waiter)) waiter.start(grant);
      peers.publishSoon();
    } else if (peers.isShared) await peers.refresh();
    this.planSoon();
  }

  #uses(running: readonly Grant[], now: number): (account: string) => Use {
    const { peers, ledger } = this.#host;
    const ahead = new Map<string, number>();
    for (const { ticket, concurrency, startedAt } of running) {
      const threadMs = concurrency.threads * Math.max(now - startedAt, ticket.expectedMs);
      const { team, user, viewer } = ticket.owner;
      for (const key of [team, user, viewer]) ahead.set(key, (ahead.get(key) ?? 0) + threadMs);
    }
    const isShared = peers?.isShared && peers.count > 0;
    return (key) => {
      const { threadMs, lastStartAt } = isShared ? peers.useOf(key, now) : ledger.accounts.of(key);
      return { threadMs: threadMs + (ahead.get(key) ?? 0), lastStartAt };
    };
  }
}
