import type { PoolReport } from "../cluster/facts/search-pool.ts";
import type { Concurrency, Width } from "./spread.ts";

// These are the plain data that the plan works on. Times are as `performance.now()` gives them.

export const PRIORITIES = ["high", "normal", "low"] as const;

/** Whose turn a search takes. The three keys are distinct from each other, and are never shown. */
export interface Owner {
  team: string;
  user: string;
  viewer: string;
  weight: number;
  priority: (typeof PRIORITIES)[number];
}

/** A `quick` search has been proved to take under a second, and a `fast` one under 50 ms. */
export type Speed = "fast" | "quick" | "untimed" | "slow";

export interface Memory {
  nodeHeap: number;
  guardMemory: number;
}

/** What one search asks of the queue, by all that is known of it at this moment. */
export interface Ticket {
  owner: Owner;
  /** This is equal for the searches that share their history of times. */
  key: string;
  arrivedAt: number;
  waitingSince: number;
  speed: Speed;
  /** It has never been timed, so its speed is at best that of its user's other new searches. */
  isNew: boolean;
  expectedMs: number;
  /** Only a search with some proven time of its own is known to add to a cluster's load. */
  isProvenLoad: boolean;
  width: Width;
  full: Concurrency;
  /** It takes this many places under a number in `admission.heavy`. */
  places: number;
  memory: Memory;
  /** An untimed search may be tried in this share of the reserve, one shard of each node at a time, or at once. */
  shareOfReserve: number;
  /** It has reached the time by which it has to start. */
  isDue: boolean;
}

/** How a search came to start. `docs/how-it-works.md` has the conditions of each. */
export type Lane =
  /** These start without the room. */
  | "allowance"
  | "first-run"
  /** A fast search fills the threads up to three times over. */
  | "overfill"
  | "room"
  /** These start although the room is full: as waiting would help nobody, and as it has gone on for too long. */
  | "bypass"
  | "forced";

export type WaitReason = "report" | "threads" | "limit" | "nodeHeap" | "guardMemory" | "ownMemory";

/** The permission for one run of a search. */
export interface Grant {
  ticket: Ticket;
  lane: Lane;
  concurrency: Concurrency;
  startedAt: number;
  endedAt: number | undefined;
  /** For this long, the cluster reported others' work queued on its nodes. */
  queuedMs: number;
  /** The last report that came while it ran arrived at this time, and showed such a queue or none. */
  observed: { at: number; isBehindQueue: boolean } | undefined;
}

export interface DatedReport extends PoolReport {
  askedAt: number;
  receivedAt: number;
  /** These were running when it was asked for, so they are the guard's own part of the load. */
  grants: readonly Grant[];
}

export const holdsRoom = ({ lane }: Pick<Grant, "lane">): boolean => lane === "room" || lane === "forced";

export const isQuick = (speed: Speed): boolean => speed === "fast" || speed === "quick";
