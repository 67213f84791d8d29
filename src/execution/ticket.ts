import type { PoolReport } from "../cluster/facts/search-pool.ts";
import type { PRIORITIES } from "../search/policy.ts";
import type { Concurrency, Width } from "./spread.ts";

// These are the plain data that the plan works on. Times are as `performance.now()` gives them.

/** Whose turn a search takes. The three keys name accounts, and are never shown. */
export interface Owner {
  team: string;
  user: string;
  viewer: string;
  weight: number;
  priority: (typeof PRIORITIES)[number];
  /** The user's account had this key before the cluster named the caller. */
  formerly?: string | undefined;
}

/** A `quick` search has been proved to take under a second, and a `fast` one under 50 ms. */
export const SPEEDS = ["fast", "quick", "untimed", "slow"] as const;
export type Speed = (typeof SPEEDS)[number];

/** An untimed search may start whole without the room, or else with one shard of each node in the reserve. */
export const FIRST_RUNS = ["at-once", "in-reserve", "in-half-reserve"] as const;

export interface Memory {
  nodeHeap: number;
  guardMemory: number;
}

export interface HeldMemory {
  user: string;
  memory: Memory;
}

/** What one search asks of the queue, by all that is known of it at this moment. */
export interface Ticket {
  owner: Owner;
  replica: string;
  /** A user's searches of one shape share their history of times. */
  shape: string;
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
  firstRun: (typeof FIRST_RUNS)[number] | undefined;
  /** The guard is still asking where its shards lie. */
  isLocating?: boolean;
  /** It has reached the time by which it has to start. */
  isDue: boolean;
}

/**
 * A lane says how a search came to start. The first two need no room, and a fast search may `overfill` the threads. The
 * last two start although the room is full: as waiting would help nobody, and as it has gone on for too long.
 */
export const LANES = ["allowance", "first-run", "overfill", "room", "bypass", "forced"] as const;
export type Lane = (typeof LANES)[number];

/**
 * A search waits for the cluster's next report, for threads, or for a place under a number in `admission.heavy`. Or it
 * waits for a node's heap or the guard's memory, which others hold, or of which its own user holds half already.
 */
export const WAIT_REASONS = ["report", "threads", "limit", "nodeHeap", "guardMemory", "ownMemory"] as const;
export type WaitReason = (typeof WAIT_REASONS)[number];

/** The permission for one run of a search. */
export interface Grant {
  /** This is unique within its process. */
  id: number;
  ticket: Ticket;
  lane: Lane;
  concurrency: Concurrency;
  startedAt: number;
  endedAt: number | undefined;
  /** For this long, the cluster reported others' work queued on its nodes. */
  queuedMs: number;
  /** The last report that came while it ran arrived at this time, and showed such a queue or none. */
  observed: { at: number; isBehindQueue: boolean } | undefined;
  /** At every report, all that queued on its nodes had come after it. So it is the cause of that queue, and no victim. */
  isFirstInLine: boolean;
}

export interface DatedReport extends PoolReport {
  askedAt: number;
  receivedAt: number;
  /** These were running when it was asked for, so they are the guard's own part of the load. */
  grants: readonly Grant[];
}

let grants = 0;

export const grantOf = (ticket: Ticket, lane: Lane, concurrency: Concurrency, startedAt: number): Grant => ({
  id: grants++,
  ticket,
  lane,
  concurrency,
  startedAt,
  endedAt: undefined,
  queuedMs: 0,
  observed: undefined,
  isFirstInLine: true,
});

/** A light search is proved quick, and runs without the room. */
export const isLight = ({ lane }: Grant): boolean => lane === "allowance" || lane === "overfill";

export const holdsRoom = ({ lane }: Pick<Grant, "lane">): boolean => lane === "room" || lane === "forced";

export const isQuick = (speed: Speed): boolean => speed === "fast" || speed === "quick";
