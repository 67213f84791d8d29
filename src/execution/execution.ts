import { randomBytes } from "node:crypto";
import { setMaxListeners } from "node:events";
import type { Caller } from "../cluster/caller.ts";
import type { Policy } from "../search/policy.ts";
import type { Search } from "../search/search.ts";
import type { Demand, Load } from "./demand.ts";
import type { Spread } from "./spread.ts";
import type { Grant, Memory, Owner, WaitReason } from "./ticket.ts";

export const KINDS = ["search", "count", "scroll-page", "statement", "poll", "probe", "piece"] as const;
export type Kind = (typeof KINDS)[number];

/** A search that is sent again, or in pieces, goes back to `waiting`. Only `done` is final. */
export const STATES = ["judging", "waiting", "running", "replying", "done"] as const;
export type State = (typeof STATES)[number];

/** This is the little that the record needs of the caller's HTTP response. */
export interface Recipient {
  readonly headersSent: boolean;
  readonly socket: { bytesWritten: number } | null;
  destroy(): void;
}

/** What the cluster's reply shows of one run. Without a `tookMs`, the clock stands in for it. */
export interface Result {
  tookMs?: number;
  /** Each search of the request read this many. */
  shards?: number;
  hasSucceeded: boolean;
}

/** This is one of the searches that a request holds. */
export interface Subject extends Pick<Search, "kind" | "targets"> {
  load?: Load | undefined;
  policy?: Policy;
}

export const NO_MEMORY: Memory = { nodeHeap: 0, guardMemory: 0 };

/**
 * The record of one search, from its arrival until the cluster is done with it and its caller has the reply. Whatever
 * ends it early calls `cancel`, and whatever works for it follows `signal`. Only the scheduler changes its state.
 */
export class Execution {
  readonly kind: Kind;
  readonly caller: Caller;
  /** A probe or a piece has its request as its parent, and keeps that request's place in the queue. */
  readonly parent: Execution | undefined;
  readonly arrivedAt: number;
  readonly recipient: Recipient | undefined;
  /** It has one once it has asked for a turn. */
  owner: Owner | undefined;
  searches: readonly Subject[] = [];
  /** It last asked for room on these nodes. */
  spread: Spread | undefined;
  state: State = "judging";
  /** These three are of its latest run. Whoever sends the search sets the result. */
  demand: Demand | undefined;
  grant: Grant | undefined;
  result: Result | undefined;
  hasRun = false;
  memory = NO_MEMORY;
  waitReason: WaitReason | undefined;
  waitingSince = 0;
  startedAt = 0;
  /** These sum up its runs: its waits with those of its parts, the engine's time for itself, and that for its parts. */
  waitedMs = 0;
  ranMs = 0;
  partsMs = 0;
  /** An asynchronous search runs on after its submit has been answered, and is then seen only now and then. */
  seenRunningAt: number | undefined;
  /** This says why it was cancelled. */
  reason: Error | undefined;
  /** The request that is open at the cluster hears of a cancellation here, as a signal would cost a search 5% more. */
  onCancel: (() => void) | undefined;
  /** The scheduler finds the record by this. */
  slot = -1;
  #id: string | undefined;
  #abort: AbortController | undefined;
  #timers: NodeJS.Timeout[] | undefined;

  constructor(kind: Kind, caller: Caller, recipient?: Recipient, parent?: Execution) {
    this.kind = kind;
    this.caller = caller;
    this.recipient = recipient;
    this.parent = parent;
    this.arrivedAt = parent?.arrivedAt ?? performance.now();
  }

  get id(): string {
    this.#id ??= randomBytes(8).toString("hex");
    return this.#id;
  }

  get isDetached(): boolean {
    return this.seenRunningAt !== undefined;
  }

  get signal(): AbortSignal {
    if (!this.#abort) {
      this.#abort = new AbortController();
      setMaxListeners(0, this.#abort.signal);
      if (this.reason) this.#abort.abort(this.reason);
    }
    return this.#abort.signal;
  }

  /** The caller gets `reason` as its error. Once a reply has begun, only a broken connection can tell it. */
  cancel(reason: Error): void {
    if (this.reason || this.state === "done") return;
    this.reason = reason;
    this.onCancel?.();
    this.#abort?.abort(reason);
    if (this.recipient?.headersSent && !this.isDetached) this.recipient.destroy();
  }

  /** Cancels it when the work that it is a part of is cancelled. Gives the function that ends this. */
  follow(signal: AbortSignal): () => void {
    const cancel = (): void => this.cancel(signal.reason);
    if (signal.aborted) cancel();
    signal.addEventListener("abort", cancel);
    return () => signal.removeEventListener("abort", cancel);
  }

  get hasTimeLimit(): boolean {
    return Boolean(this.#timers?.length);
  }

  /** Cancels it unless its current run has ended by then. */
  cancelAfter(ms: number, reason: Error): void {
    this.#timers ??= [];
    this.#timers.push(setTimeout(() => this.cancel(reason), Math.max(0, ms)).unref());
  }

  clearTimeLimits(): void {
    if (this.#timers) for (const timer of this.#timers.splice(0)) clearTimeout(timer);
  }
}
