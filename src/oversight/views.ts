import { z } from "zod";
import { KINDS, STATES } from "../execution/execution.ts";
import { WAIT_REASONS } from "../execution/ticket.ts";
import type { Overview } from "../telemetry/admission-overview.ts";

// These are what the admin port gives, and most are also kept in the store, in format version 1. Every name in them
// may be a caller's own text. None holds a credential or a value from a query. Times of day are in epoch milliseconds.

const amount = z.number().nonnegative();

const callerSchema = z.object({
  /** A caller without a name goes by its address, in blocks too. */
  user: z.string(),
  /** A user in no team is a team of one, under the user's name. */
  team: z.string(),
  address: z.string().optional(),
  viewer: z.string().optional(),
  panel: z.string().optional(),
});

const searchSchema = callerSchema.extend({
  kind: z.enum(KINDS),
  indices: z.array(z.string()),
  fingerprint: z.string(),
  /** This says in words what the search does. */
  summary: z.string(),
});

export const liveSearchSchema = searchSchema.extend({
  id: z.string(),
  state: z.enum(STATES),
  ageMs: amount,
  /** It holds these of the room. A search that only stands in the cluster's queue holds none. */
  threads: amount,
  heapBytes: amount,
  tiers: z.array(z.string()),
  waitReason: z.enum(WAIT_REASONS).optional(),
});

/** This sums up all of one user's searches of this moment, also those that are too young or too many to be listed. */
export const liveUserSchema = callerSchema.pick({ user: true, team: true }).extend({
  running: amount,
  waiting: amount,
  threads: amount,
  heapBytes: amount,
});

/** In observe mode, the caller got the engine's own answer, and the outcomes that start with `would` say what else. */
export const OUTCOMES = [
  "passed",
  "rewritten",
  "split",
  "capped",
  "rejected",
  "cancelled",
  "failed",
  "would-rewrite",
  "would-split",
  "would-cap",
  "would-reject",
] as const;

export const pastSearchSchema = searchSchema.extend({
  at: amount,
  tookMs: amount,
  waitedMs: amount,
  outcome: z.enum(OUTCOMES),
  policy: z.string().optional(),
  edits: z.array(z.string()),
  /** This is the error that the caller got, or would have got. */
  reason: z.string().optional(),
});

export const blockSchema = z.object({
  id: z.string(),
  user: z.string().optional(),
  team: z.string().optional(),
  fingerprint: z.string().optional(),
  reason: z.string(),
  /** A block without this lasts until it is removed. */
  until: amount.optional(),
  /** One from the file can be removed only there. */
  source: z.enum(["operator", "file"]),
  /** It also cancels the searches that are running. */
  cancel: z.boolean(),
});

export const DIMENSIONS = ["user", "team", "panel", "fingerprint"] as const;

export const usageRowSchema = z.object({
  name: z.string(),
  searches: amount,
  tookMs: amount,
  waitedMs: amount,
  replyBytes: amount,
  outcomes: z.partialRecord(z.enum(OUTCOMES), amount),
  /** A user's row has this. */
  team: z.string().optional(),
  /** A fingerprint's row has these two, with up to ten of its users. */
  summary: z.string().optional(),
  users: z.array(z.string()).optional(),
  /** This row, which is named `other`, sums up all those that were too small to keep. */
  isOther: z.literal(true).optional(),
});

export type CallerNames = z.output<typeof callerSchema>;
export type LiveSearch = z.output<typeof liveSearchSchema>;
export type LiveUser = z.output<typeof liveUserSchema>;
export type PastSearch = z.output<typeof pastSearchSchema>;
export type Outcome = (typeof OUTCOMES)[number];
export type Block = z.output<typeof blockSchema>;
export type Dimension = (typeof DIMENSIONS)[number];
export type UsageRow = z.output<typeof usageRowSchema>;

/** `GET /searches` gives this. Both lists have the most threads first. */
export interface Now {
  searches: LiveSearch[];
  users: LiveUser[];
  room: Overview["room"];
  limit: Overview["limit"];
  replicas: number;
  /** Each says what is wrong at some replica: a node or the store is down, or the configuration file was refused. */
  notices: string[];
}

/** `GET /usage` gives this. Its rows have the most time first. */
export interface Usage {
  rows: UsageRow[];
  /** Each step of the chart starts at one of these times. */
  times: number[];
  stepMs: number;
  /** The first few rows each have their time in each step, and a last one named `other` has the rest. */
  series: { name: string; tookMs: number[]; isOther?: true }[];
  knownSince: number;
}

/** `GET /history` gives this, with the latest search first. */
export interface History {
  searches: PastSearch[];
  knownSince: number;
}
