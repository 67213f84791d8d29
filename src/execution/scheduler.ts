import type { Placements } from "../cluster/facts/placements.ts";
import { SHARDS_AT_ONCE } from "../search/engine.ts";
import { GuardError } from "../search/errors.ts";
import { SECOND } from "../search/units.ts";
import type { Demand } from "./demand.ts";
import { type Execution, NO_MEMORY } from "./execution.ts";
import { Ledger } from "./ledger.ts";
import { inOrder, type Use } from "./order.ts";
import { plan, type Situation, type Start } from "./plan.ts";
import { type PoolSource, PoolWatcher, WORTH_WATCHING } from "./pool-watcher.ts";
import { concurrencyOf, spreadOf, type Width } from "./spread.ts";
import { type Grant, isQuick, type Memory, type Ticket } from "./ticket.ts";
import { UnreadReplies } from "./unread-replies.ts";

// The scheduler holds the record of every search, and the one queue in which searches wait. A search that the ledger
// vouches for starts at once. The others wait until the plan grants them their threads and their memory together.
// Whatever was granted is released in one place, however the search ends. A search is ordered by the time at which its
// request arrived, so one that comes back to the queue keeps its place.

const TICK = 50;
/** The engines queue as many shard requests on a node. The second bound is over all users. */
const [MOST_WAITING_PER_USER, MOST_WAITING] = [1000, 10_000];
/** The next search follows a long one within this share of its time, so that threads do not stay idle. */
const FOLLOW_WITHIN = 0.1;

export interface SchedulerOptions extends PoolSource {
  placements: Pick<Placements, "of" | "learn">;
  /** These are `admission.heavy` as a number of places, if it is one, and `admission.wait`. */
  settings(): { places: number | undefined; patience: number | null };
  memory(): Memory;
  onWaited(result: "admitted" | "busy" | "left", ms: number): void;
  /** This is called on each tick with the searches that wait. */
  onWaiting(waiting: readonly Execution[]): void;
}

interface Waiter {
  execution: Execution;
  demand: Demand;
  ticket: Ticket;
  /** It waits to learn where its shards lie. */
  isLocating: boolean;
  start(grant: Grant): void;
}

/** A search that had to start by some time could not. */
export class TooLate extends GuardError {}

const busy = (reason: string, ms: number, type = GuardError): GuardError =>
  new type("busy", `${reason} Try again later, or ask for less.`, { retryAfter: Math.max(1, Math.ceil(ms / SECOND)) });

export const shuttingDown = (): GuardError =>
  new GuardError("shutting-down", "This replica is shutting down. Send the search again.", { retryAfter: 1 });

export class Scheduler {
  /** A `Set` will not do, as its outgrown tables would keep every request alive until a full garbage collection. */
  readonly executions: Execution[] = [];
  readonly pool: PoolWatcher;
  readonly #options: SchedulerOptions;
  readonly #ledger = new Ledger();
  readonly #unreadReplies = new UnreadReplies();
  readonly #waiters = new Set<Waiter>();
  readonly #timer = setInterval(() => this.#tick(), TICK).unref();
  #isPlanned = false;
  #hasQuickWaiters = false;
  #isDraining = false;

  constructor(options: SchedulerOptions) {
    this.#options = options;
    this.pool = new PoolWatcher(
      options,
      () => this.running,
      () => this.planSoon(),
    );
  }

  get running(): Grant[] {
    return this.executions.flatMap(({ state, grant }) => (state === "running" && grant) || []);
  }

  get limit(): Situation["limit"] {
    const [{ places }, learned] = [this.#options.settings(), this.pool.learnedLimit];
    if (places !== undefined) return { places, isLearned: false };
    return learned < Infinity ? { places: learned, isLearned: true } : undefined;
  }

  open(execution: Execution): Execution {
    execution.slot = this.executions.push(execution) - 1;
    return execution;
  }

  /**
   * Waits for a grant, calls `send`, and releases the grant unless the search has been detached. Without a demand,
   * nothing holds the search back. It fails with the reason of a search that is cancelled while it waits.
   */
  async run<Value>(
    execution: Execution,
    demand: Demand | undefined,
    send: (grant: Grant | undefined) => Promise<Value>,
  ): Promise<Value> {
    if (execution.reason) throw execution.reason;
    [execution.demand, execution.grant, execution.result] = [demand, undefined, undefined];
    const starting = demand && this.#admit(execution, demand);
    if (!demand) execution.state = "running";
    try {
      const grant = starting instanceof Promise ? await starting : starting;
      if (execution.reason) throw execution.reason;
      return await send(grant);
    } finally {
      if (!execution.isDetached) this.#release(execution);
    }
  }

  /** The guard holds this much for the request until its caller has read the reply. */
  holdForReply(execution: Execution, bytes: number): void {
    const { memory, state } = execution;
    if (state !== "done") execution.memory = { ...memory, guardMemory: memory.guardMemory + bytes };
  }

  /** A request whose answer is the guard's own may reach its reply without ever having run. */
  noteReplying(execution: Execution): void {
    if (execution.state === "judging") execution.state = "replying";
  }

  /** Every record ends here. It may be called more than once. */
  end(execution: Execution): void {
    if (execution.state === "done") return;
    if (execution.state === "waiting") execution.cancel(new Error("the search has ended"));
    this.#release(execution);
    if (execution.memory !== NO_MEMORY) this.planSoon();
    [execution.state, execution.memory] = ["done", NO_MEMORY];
    const last = this.executions.pop() as Execution;
    if (last === execution) return;
    last.slot = execution.slot;
    this.executions[last.slot] = last;
  }

  /** Events come in bursts, and one round of the plan serves them all. */
  planSoon(): void {
    if (this.#isPlanned || this.#waiters.size === 0) return;
    this.#isPlanned = true;
    setImmediate(() => {
      this.#isPlanned = false;
      this.#advance();
    });
  }

  /** From now on, a request that has yet to start does not wait for the room, as another replica will serve it. */
  drain(): void {
    this.#isDraining = true;
    this.planSoon();
  }

  /** Asynchronous searches run on, as their results can be fetched through any replica. */
  cancelAll(reason: GuardError): void {
    for (const execution of [...this.executions])
      if (!execution.isDetached && execution.state !== "replying") execution.cancel(reason);
  }

  stop(): void {
    clearInterval(this.#timer);
    this.pool.reports.stop();
    for (const execution of [...this.executions]) this.end(execution);
  }

  #admit(execution: Execution, demand: Demand): Grant | Promise<Grant> {
    const now = performance.now();
    const ticket = this.#ticketOf(execution, demand, now, now);
    const mayOverfill = this.#hasQuickWaiters && this.#waiters.size > 0 ? () => false : this.pool.mayOverfill;
    const lane = this.#ledger.shortcutFor(ticket, mayOverfill, now);
    if (lane) return this.#start(execution, ticket, { lane, concurrency: ticket.full }, now);
    const { waiting } = this.#ledger.accounts.of(execution.owner.user);
    if (waiting === 0 || waiting < Math.min(MOST_WAITING_PER_USER, MOST_WAITING - this.#waiters.size))
      return this.#wait(execution, demand, ticket);
    this.#options.onWaited("busy", 0);
    throw busy(`The cluster is full, and ${waiting} of your searches are already waiting.`, 5 * SECOND);
  }

  #wait(execution: Execution, demand: Demand, ticket: Ticket): Promise<Grant> {
    const [{ patience }, { signal }] = [this.#options.settings(), execution];
    const user = this.#ledger.accounts.of(execution.owner.user);
    return new Promise((resolve, reject) => {
      const leave = (result: "admitted" | "busy" | "left"): void => {
        const waitedMs = performance.now() - ticket.waitingSince;
        clearTimeout(timer);
        signal.removeEventListener("abort", onAbort);
        this.#waiters.delete(waiter);
        user.waiting--;
        [execution.waitReason, execution.waitedMs] = [undefined, execution.waitedMs + waitedMs];
        this.#options.onWaited(result, waitedMs);
      };
      const onAbort = (): void => {
        leave(signal.reason instanceof GuardError && signal.reason.id === "busy" ? "busy" : "left");
        execution.state = "judging";
        reject(signal.reason);
        this.planSoon();
      };
      const start = (grant: Grant): void => {
        leave("admitted");
        resolve(grant);
      };
      const giveUp = (): void =>
        execution.cancel(busy("The cluster was full for longer than admission.wait.", Number(patience)));
      const timer = patience === null ? undefined : setTimeout(giveUp, patience);
      const locating = this.pool.sight === "none" ? undefined : this.#options.placements.learn(demand.targets);
      const waiter: Waiter = { execution, demand, ticket, isLocating: locating !== undefined, start };
      locating?.then(() => {
        waiter.isLocating = false;
        this.planSoon();
      });
      [execution.state, execution.waitingSince] = ["waiting", ticket.waitingSince];
      signal.addEventListener("abort", onAbort);
      this.#waiters.add(waiter);
      user.waiting++;
      if (this.#waiters.size === 1 && this.pool.sight !== "none" && !this.pool.facts.isFresh && ticket.speed !== "fast")
        this.pool.reports.readWithin(0);
      this.planSoon();
    });
  }

  #advance(): void {
    const now = performance.now();
    this.#remeasureFirstRuns();
    const waiters = [...this.#waiters];
    for (const waiter of waiters)
      waiter.ticket = this.#ticketOf(waiter.execution, waiter.demand, waiter.ticket.waitingSince, now);
    const left = inOrder(waiters, this.#uses(now), now).filter((waiter) => !this.#takesShortcut(waiter, now));
    this.#hasQuickWaiters = left.some(({ ticket }) => isQuick(ticket.speed));
    const located = left.filter(({ isLocating }) => !isLocating);
    if (located.length === 0) return;
    const outcomes = plan({
      ...this.pool.facts,
      now,
      waiting: located.map(({ ticket }) => ticket),
      running: this.running,
      held: this.#holders().map(({ owner, memory }) => ({ user: owner.user, memory })),
      memory: this.#options.memory(),
      limit: this.limit,
    });
    for (const { execution, ticket, start } of located) {
      const outcome = outcomes.get(ticket) ?? "report";
      if (typeof outcome !== "string") start(this.#start(execution, ticket, outcome, now));
      else if (ticket.isDue)
        execution.cancel(
          busy("The cluster was full for as long as this search could wait.", now - ticket.waitingSince, TooLate),
        );
      else if (this.#isDraining && outcome !== "report" && !execution.hasRun) execution.cancel(shuttingDown());
      else execution.waitReason = outcome;
    }
    const reasons = new Set(outcomes.values());
    if (reasons.has("report")) this.pool.reports.readWithin((Math.random() * this.pool.reports.interval) / 3);
    else if (reasons.has("threads")) this.pool.reports.readInTurn();
  }

  #takesShortcut(waiter: Waiter, now: number): boolean {
    const { execution, demand } = waiter;
    // An earlier waiter of this round may have taken the user's one first run.
    if (waiter.ticket.shareOfReserve === Infinity)
      waiter.ticket = this.#ticketOf(execution, demand, waiter.ticket.waitingSince, now);
    const lane = this.#ledger.shortcutFor(waiter.ticket, this.pool.mayOverfill, now);
    if (lane) waiter.start(this.#start(execution, waiter.ticket, { lane, concurrency: waiter.ticket.full }, now));
    return lane !== undefined;
  }

  #start(execution: Execution, ticket: Ticket, { lane, concurrency }: Start, now: number): Grant {
    const grant = { ticket, lane, concurrency, startedAt: now, endedAt: undefined, queuedMs: 0, observed: undefined };
    const { nodeHeap, guardMemory } = ticket.memory;
    if (nodeHeap + guardMemory > 0)
      execution.memory = { nodeHeap, guardMemory: guardMemory + execution.memory.guardMemory };
    [execution.state, execution.grant, execution.hasRun] = ["running", grant, true];
    this.#ledger.noteStart(grant);
    this.pool.noteStart(grant);
    return grant;
  }

  #release(execution: Execution): void {
    const { grant, demand, result, memory, seenRunningAt } = execution;
    execution.clearTimeLimits();
    if (execution.state !== "running") return;
    execution.state = "replying";
    if (!grant || !demand) return;
    const now = performance.now();
    const { tookMs = (seenRunningAt ?? now) - grant.startedAt, shards = 0, hasSucceeded = false } = result ?? {};
    grant.endedAt = now;
    this.pool.noteEnd(grant, tookMs, now);
    this.#ledger.noteEnd(grant, demand, { tookMs, shards, hasSucceeded }, now);
    if (memory.nodeHeap > 0) execution.memory = { ...memory, nodeHeap: demand.replyHeap };
    if (grant.lane !== "allowance" && grant.lane !== "overfill") {
      // What it hands back is what it really took.
      if (shards > 0) widen(grant, { ...grant.ticket.width, shards });
      if (
        this.#waiters.size > 0 &&
        this.pool.sight !== "none" &&
        now - grant.startedAt >= this.pool.facts.handOverWithin
      )
        this.pool.reports.readWithin(Math.random() * FOLLOW_WITHIN * (now - grant.startedAt));
    } else if (!this.#hasQuickWaiters) return;
    this.planSoon();
  }

  #tick(): void {
    const now = performance.now();
    const long = this.executions.flatMap(({ state, grant, demand, seenRunningAt = now }) =>
      state === "running" && grant && demand && now - grant.startedAt > WORTH_WATCHING
        ? [{ grant, demand, seenRunningAt }]
        : [],
    );
    if (long.length > 0) this.#remeasureFirstRuns();
    this.pool.watch(
      long.map(({ grant }) => grant),
      now,
    );
    this.#ledger.noteLate(
      long.map(({ grant, seenRunningAt }) => [grant, seenRunningAt]),
      now,
    );
    for (const { grant, demand, seenRunningAt } of long) this.#ledger.noteRunning(grant, demand, seenRunningAt, now);
    if (this.#waiters.size === 0) return;
    const waiting = [...this.#waiters].map(({ execution }) => execution);
    this.#options.onWaiting(waiting);
    this.#unreadReplies.review(this.#holders(), waiting, now);
    this.planSoon();
  }

  /** A first run starts before the guard knows where its shards lie. */
  #remeasureFirstRuns(): void {
    if (this.pool.sight === "none") return;
    for (const execution of this.executions) {
      const { state, grant, demand } = execution;
      if (state !== "running" || grant?.lane !== "first-run" || !demand) continue;
      void this.#options.placements.learn(demand.targets);
      widen(grant, this.#widthOf(execution, demand));
    }
  }

  /** A request that waits again does not count what it holds, or it could wait for itself. A split in progress does. */
  #holders(): Execution[] {
    return this.executions.filter(
      ({ memory, state, kind }) =>
        memory !== NO_MEMORY && (kind === "piece" || state === "running" || state === "replying"),
    );
  }

  #uses(now: number): (account: string) => Use {
    const ahead = new Map<string, number>();
    for (const { ticket, concurrency, startedAt } of this.running) {
      const threadMs = concurrency.threads * Math.max(now - startedAt, ticket.expectedMs);
      const { team, user, viewer } = ticket.owner;
      for (const key of [team, user, viewer]) ahead.set(key, (ahead.get(key) ?? 0) + threadMs);
    }
    return (key) => {
      const { threadMs, lastStartAt } = this.#ledger.accounts.of(key);
      return { threadMs: threadMs + (ahead.get(key) ?? 0), lastStartAt };
    };
  }

  #ticketOf(execution: Execution, demand: Demand, waitingSince: number, now: number): Ticket {
    const { owner, arrivedAt } = execution;
    return this.#ledger.ticketOf(owner, demand, this.#widthOf(execution, demand), arrivedAt, waitingSince, now);
  }

  /** An earlier run tells the shards best, as the engine skips those that a range cannot match. */
  #widthOf({ owner }: Execution, demand: Demand): Width {
    const { targets, targetLists, excludedTiers, searches, narrows, searchesAtOnce, shardsAtOnce } = demand;
    const placement = this.#options.placements.of(targets);
    const spread = spreadOf(placement, this.pool.nodes, excludedTiers);
    const shards =
      this.#ledger.times.shardsOf(demand) ??
      (placement.shards && placement.shards / targetLists) ??
      this.#ledger.accounts.of(owner.user).lastShards ??
      Math.max(SHARDS_AT_ONCE, spread.nodes.length);
    return { spread, searches, shards, narrows, searchesAtOnce, shardsAtOnce };
  }
}

function widen(grant: Grant, width: Width): void {
  const { ticket, concurrency } = grant;
  grant.ticket = { ...ticket, width, full: concurrencyOf(width, ticket.full.searches, ticket.full.shardsAtOnce) };
  grant.concurrency = concurrencyOf(width, concurrency.searches, concurrency.shardsAtOnce);
}
