import type { Caller } from "../cluster/caller.ts";
import type { Placements } from "../cluster/facts/placements.ts";
import { SHARDS_AT_ONCE } from "../search/engine.ts";
import type { GuardError } from "../search/errors.ts";
import type { Demand } from "./demand.ts";
import { type Execution, NO_MEMORY } from "./execution.ts";
import { Ledger } from "./ledger.ts";
import { Peers, type PeersOptions } from "./peers.ts";
import type { Situation } from "./plan.ts";
import { type PoolSource, PoolWatcher, WORTH_WATCHING } from "./pool-watcher.ts";
import { Queue, type WaitResult } from "./queue.ts";
import { concurrencyOf, spreadOf, type Width } from "./spread.ts";
import { type Grant, grantOf, type HeldMemory, isLight, type Memory, type Owner, type Ticket } from "./ticket.ts";
import { UnreadReplies } from "./unread-replies.ts";

// The scheduler holds the record of every search. One that the ledger vouches for starts at once. The others wait in
// the queue until the plan grants them their threads and their memory together. Whatever was granted is released in
// one place, however the search ends.

const TICK = 50;
/** The next search follows a long one within this share of its time, so that threads do not stay idle. */
const FOLLOW_WITHIN = 0.1;

export interface SchedulerOptions extends PoolSource {
  placements: Pick<Placements, "of" | "learn">;
  /** A single process without a store has no peers. */
  peers?: PeersOptions | undefined;
  ownerOf(caller: Caller): Owner;
  /** These are `admission.heavy` as a number of places, if it is one, and `admission.wait`. */
  settings(): { places: number | undefined; patience: number | null };
  memory(): Memory;
  onWaited(result: WaitResult, ms: number): void;
  /** This is called on each tick with the searches that wait. */
  onWaiting(waiting: readonly Execution[]): void;
}

export class Scheduler {
  /** A `Set` will not do, as its outgrown tables would keep every request alive until a full garbage collection. */
  readonly executions: Execution[] = [];
  readonly pool: PoolWatcher;
  readonly queue: Queue;
  readonly peers: Peers | undefined;
  readonly #options: SchedulerOptions;
  readonly #ledger = new Ledger();
  readonly #unreadReplies = new UnreadReplies();
  readonly #timer = setInterval(() => this.#tick(), TICK).unref();

  constructor(options: SchedulerOptions) {
    this.#options = options;
    const onChange = (): void => this.queue.planSoon();
    this.pool = new PoolWatcher(options, () => this.running, onChange);
    this.peers =
      options.peers &&
      new Peers(options.peers, {
        accounts: this.#ledger.accounts,
        nodes: () => this.pool.nodes,
        queue: () => ({ running: this.#sharedGrants(), waiting: this.queue.sharedTickets, held: this.#held() }),
        onStart: (grant) => {
          this.pool.noteLastStart(grant);
          if (grant.lane === "first-run") this.#ledger.noteFirstRun(grant);
        },
        onChange,
      });
    this.queue = new Queue({
      ledger: this.#ledger,
      pool: this.pool,
      peers: this.peers,
      ticketOf: (...args) => this.#ticketOf(...args),
      locate: ({ targets }) => (this.pool.sight === "none" ? undefined : options.placements.learn(targets)),
      state: () => {
        this.#remeasureFirstRuns();
        return { running: this.#ownGrants(), held: this.#held(), memory: options.memory(), limit: this.limit };
      },
      patience: () => options.settings().patience,
      start: (execution, grant) => this.#start(execution, grant),
      onWaited: options.onWaited,
    });
  }

  /** This includes the grants of the other replicas. */
  get running(): Grant[] {
    return [...this.#ownGrants(), ...(this.peers?.queue.running ?? [])];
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
  async run<Value>(execution: Execution, demand: Demand | undefined, send: () => Promise<Value>): Promise<Value> {
    if (execution.reason) throw execution.reason;
    [execution.demand, execution.grant, execution.result] = [demand, undefined, undefined];
    const waiting = demand && this.#admit(execution, demand);
    if (!demand) [execution.state, execution.startedAt] = ["running", performance.now()];
    try {
      if (waiting) await waiting;
      if (execution.reason) throw execution.reason;
      return await send();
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
    if (execution.memory !== NO_MEMORY) this.#noteFreed();
    [execution.state, execution.memory] = ["done", NO_MEMORY];
    const { parent } = execution;
    if (parent)
      [parent.partsMs, parent.waitedMs] = [parent.partsMs + execution.ranMs, parent.waitedMs + execution.waitedMs];
    const last = this.executions.pop() as Execution;
    if (last === execution) return;
    last.slot = execution.slot;
    this.executions[last.slot] = last;
  }

  /** From now on, a request that has yet to start does not wait for the room, as another replica will serve it. */
  drain(): void {
    this.queue.isDraining = true;
    this.queue.planSoon();
  }

  /** Asynchronous searches run on, as their results can be fetched through any replica. */
  cancelAll(reason: GuardError): void {
    for (const execution of [...this.executions])
      if (!execution.isDetached && execution.state !== "replying") execution.cancel(reason);
  }

  async stop(): Promise<void> {
    clearInterval(this.#timer);
    for (const execution of [...this.executions]) this.end(execution);
    this.pool.reports.stop();
    await this.peers?.stop();
  }

  /** Gives a promise unless the search starts at once. */
  #admit(execution: Execution, demand: Demand): Promise<Grant> | undefined {
    const now = performance.now();
    const ticket = this.#ticketOf(execution, demand, now, now);
    this.pool.noteArrival(ticket, now);
    // Where replicas share the queue, only the plan knows whether the user has a first run elsewhere.
    const lane =
      ticket.firstRun === "at-once" && !this.peers?.isShared
        ? "first-run"
        : this.#ledger.shortcutFor(ticket, this.queue.hasQuickWaiters ? () => false : this.pool.mayOverfill, now);
    if (!lane) return this.queue.wait(execution, demand, ticket);
    this.#start(execution, grantOf(ticket, lane, ticket.full, now));
    return undefined;
  }

  #start(execution: Execution, grant: Grant): void {
    const { nodeHeap, guardMemory } = grant.ticket.memory;
    if (nodeHeap + guardMemory > 0)
      execution.memory = { nodeHeap, guardMemory: guardMemory + execution.memory.guardMemory };
    [execution.state, execution.grant, execution.hasRun] = ["running", grant, true];
    execution.startedAt = grant.startedAt;
    this.#ledger.noteStart(grant);
    this.pool.noteStart(grant);
  }

  #release(execution: Execution): void {
    const { grant, demand, result, memory, seenRunningAt } = execution;
    execution.clearTimeLimits();
    if (execution.state !== "running") return;
    execution.state = "replying";
    const now = performance.now();
    const { tookMs = (seenRunningAt ?? now) - execution.startedAt, shards = 0, hasSucceeded = false } = result ?? {};
    execution.ranMs += tookMs;
    if (!grant || !demand) return;
    grant.endedAt = now;
    this.pool.noteEnd(grant, tookMs, now);
    this.#ledger.noteEnd(grant, demand, { tookMs, shards, hasSucceeded }, now);
    if (memory.nodeHeap > 0) execution.memory = { ...memory, nodeHeap: demand.replyHeap };
    if (isLight(grant)) {
      if (this.queue.hasQuickWaiters) this.queue.planSoon();
      return;
    }
    // What it hands back is what it really took.
    if (shards > 0) widen(grant, { ...grant.ticket.width, shards });
    const { sight, handOverWithin } = this.pool.factsFor(this.peers?.isShared ?? false);
    if (this.queue.size > 0 && sight !== "none" && now - grant.startedAt >= handOverWithin)
      this.pool.reports.readWithin(Math.random() * FOLLOW_WITHIN * (now - grant.startedAt));
    this.#noteFreed();
  }

  #noteFreed(): void {
    this.queue.planSoon();
    this.peers?.publishSoon();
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
    this.#ledger.noteRunning(long, now);
    if (this.queue.size === 0) return;
    const waiting = this.queue.executions;
    this.#options.onWaiting(waiting);
    this.#unreadReplies.review(this.#holders(), waiting, now);
    this.queue.planSoon();
  }

  /** A first run starts before the guard knows where its shards lie. */
  #remeasureFirstRuns(): void {
    if (this.pool.sight === "none") return;
    for (const { state, grant, demand } of this.executions) {
      if (state !== "running" || grant?.lane !== "first-run" || !demand) continue;
      void this.#options.placements.learn(demand.targets);
      widen(grant, this.#widthOf(grant.ticket.owner, demand));
    }
  }

  #ownGrants(): Grant[] {
    return this.executions.flatMap(({ state, grant }) => (state === "running" && grant) || []);
  }

  /** A light search is gone before the others could hear of it, unless it is late. */
  #sharedGrants(): Grant[] {
    const now = performance.now();
    return this.#ownGrants().filter((grant) => !isLight(grant) || now - grant.startedAt > WORTH_WATCHING);
  }

  /** A request that waits again does not count what it holds, or it could wait for itself. A split in progress does. */
  #holders(): Execution[] {
    const holders = this.executions.filter(
      ({ memory, state, kind }) =>
        memory !== NO_MEMORY && (kind === "piece" || state === "running" || state === "replying"),
    );
    for (const holder of holders) holder.owner = this.#options.ownerOf(holder.caller);
    return holders;
  }

  #held(): HeldMemory[] {
    return this.#holders().map(({ owner, memory }) => ({ user: owner?.user ?? "", memory }));
  }

  /** The owner is found anew each time, as the cluster may have named the caller meanwhile. */
  #ticketOf(execution: Execution, demand: Demand, waitingSince: number, now: number): Ticket {
    const owner = this.#options.ownerOf(execution.caller);
    execution.owner = owner;
    const place = { replica: this.peers?.replica ?? "", arrivedAt: execution.arrivedAt, waitingSince };
    this.#ledger.accounts.inherit(owner);
    const width = this.#widthOf(owner, demand);
    execution.spread = width.spread;
    return this.#ledger.ticketOf(owner, demand, width, place, now);
  }

  /** An earlier run tells the shards best, as the engine skips those that a range cannot match. */
  #widthOf(owner: Owner, demand: Demand): Width {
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
