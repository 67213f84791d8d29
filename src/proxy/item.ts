import type { Turn } from "../admission/turns.ts";
import { SLOW } from "../cluster/history/times.ts";
import type { Lookup } from "../cluster/history.ts";
import type { Refusal } from "../cluster/probes/refusal.ts";
import type { Config } from "../config/schema.ts";
import type { Decision } from "../decide/decision.ts";
import type { Proof } from "../measure/earlier-run.ts";
import type { Restriction } from "../search/context.ts";
import type { GuardError } from "../search/errors.ts";
import type { JsonObject } from "../search/json.ts";
import type { Policy } from "../search/policy.ts";
import type { Search, Unparsed } from "../search/search.ts";
import type { AppliedDecision } from "./applied-decision.ts";

/** One search on its way to an answer. */
export interface Item extends Omit<Unparsed, "text"> {
  /** Gives the search as it came, or throws. It is dropped once it has been called. */
  parse: (() => Search) | undefined;
  /** As it is judged. For a template, that is what it renders to. */
  search?: Unparsed;
  /** The keys of a template that its rendering lacks. */
  templateOptions?: JsonObject;
  policy?: Policy;
  /** That its policy came from. */
  config?: Config;
  restriction?: Restriction | undefined;
  proof?: Proof;
  /** The cluster has answered it, and is not to be asked again. */
  isLastRun?: boolean;
  /** Undefined where no rule holds for it. */
  decision?: AppliedDecision | undefined;
  /** As `performance.now()` gives it. */
  sentAt?: number;
  /** With `cluster`, its endpoint holds the reply. A buffer is an answer that was joined from pieces. */
  answer?: "cluster" | Buffer | GuardError | Refusal | undefined;
  /** Of an asynchronous search. Each of its polls has a copy of the item, and all share this. */
  submission?: Submission | undefined;
  /** It failed at a poll, and is run again for that poll alone. */
  isRunAgain?: boolean;
}

export interface Submission {
  id: string;
  turn: Turn | undefined;
  isCounted: boolean;
  /** Whose it is. */
  account: string;
  /** Where it is fetched and deleted. Undefined for a statement. */
  path: string | undefined;
  /** Ends it at `time.max`. */
  timer?: NodeJS.Timeout;
  /** Why the guard has deleted it. */
  error?: GuardError;
}

/** What the cluster's reply shows. `unknown` where it could not be read far enough. */
export type Run = { asyncId?: string | undefined } & (
  | { kind: "answered"; took: number | undefined; shards: number | undefined }
  | { kind: "over-limit"; limit: number; isLastRun?: boolean }
  | { kind: "failed"; error?: GuardError | Refusal; hasTrippedBreaker?: boolean }
  | { kind: "running" | "unknown" }
);

/** What has just become of an item. It is `outdated` where something was learned while it waited. */
export type Outcome =
  | Run
  | { kind: "decided"; decision: AppliedDecision | undefined; learned?: [Lookup, Decision] }
  | { kind: "joined"; answer: Buffer; pieces: number }
  | { kind: "unsplittable"; isLasting: boolean }
  | { kind: "outdated" | "still-running" };

export const UNKNOWN: Run = { kind: "unknown" };

export const isPolled = ({ submission, isRunAgain }: Item): boolean => submission !== undefined && !isRunAgain;

export const isOpen = ({ answer }: Item): boolean => answer === undefined;

/** Whether the history wants to know how long it took. */
export const isTimed = ({ decision, sentAt = 0 }: Item): boolean =>
  decision?.load !== undefined && (decision.load.timed !== undefined || performance.now() - sentAt >= SLOW);
