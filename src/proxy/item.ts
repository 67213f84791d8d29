import type { Caller } from "../cluster/caller.ts";
import type { Lookup } from "../cluster/history.ts";
import type { Refusal } from "../cluster/probes/refusal.ts";
import type { Config } from "../config/schema.ts";
import type { Decision } from "../decide/decision.ts";
import type { Load } from "../execution/demand.ts";
import type { Execution } from "../execution/execution.ts";
import type { Proof } from "../measure/earlier-run.ts";
import type { Restriction } from "../search/context.ts";
import type { GuardError } from "../search/errors.ts";
import type { JsonObject } from "../search/json.ts";
import type { Policy } from "../search/policy.ts";
import type { Search, Unparsed } from "../search/search.ts";
import type { AppliedDecision } from "./applied-decision.ts";
import type { AsyncPaths } from "./endpoints/routes.ts";

/** One search on its way to an answer. */
export interface Item extends Omit<Unparsed, "text"> {
  /** Gives the search as it came, or throws. It is dropped once it has been called. */
  parse: (() => Search) | undefined;
  /** No rule holds for it, so it is parsed only for its fingerprint. */
  isUnjudged?: boolean;
  /** This is the search as it is judged. For a template, that is what it renders to. */
  search?: Unparsed;
  /** A template has these keys, which its rendering lacks. */
  templateOptions?: JsonObject;
  policy?: Policy;
  /** Its policy came from this configuration. */
  config?: Config;
  restriction?: Restriction | undefined;
  proof?: Proof;
  /** The cluster has answered it, and is not to be asked again. */
  isLastRun?: boolean;
  /** This is undefined where no rule holds for it. */
  decision?: AppliedDecision | undefined;
  /** This is undefined where its body was not read. */
  load?: Load | undefined;
  /** With `cluster`, its endpoint holds the reply. A buffer is an answer that was joined from pieces. */
  answer?: "cluster" | Buffer | GuardError | Refusal | undefined;
  /** Each poll of an asynchronous search has a copy of the item, and all of them share this. */
  submission?: Submission | undefined;
  /** The engine took this long over the runs whose answers were read. */
  tookMs?: number;
  /** The engine has answered its last run with an error. */
  hasFailed?: boolean;
  /** It failed at a poll, and is run again for that poll alone. */
  isRunAgain?: boolean;
}

export interface Submission {
  id: string;
  /** This is dropped when the search has ended, as it holds the caller's credentials. */
  execution: Execution | undefined;
  isCounted: boolean;
  /** Its owner has one of these: the credential of its submit, or that caller's account. */
  accounts: readonly string[];
  /** Another replica took its submit. */
  isAdopted?: boolean;
  /** `time.max` ends it at this time of day. */
  timeLimit: { at: number; error: GuardError } | undefined;
  paths: AsyncPaths;
  /** A statement is never run again. */
  isRepeatable: boolean;
  /** This process has watched it, or still does. */
  isFollowed?: boolean;
  /** The guard has deleted it for this reason. */
  error?: GuardError | undefined;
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
  | { kind: "poll-failed"; error: GuardError | Refusal | undefined }
  | { kind: "outdated" };

export const UNKNOWN: Run = { kind: "unknown" };

export const isPolled = ({ submission, isRunAgain }: Item): boolean => submission !== undefined && !isRunAgain;

export const accountsOf = ({ account, credential = account }: Caller): string[] => [account, credential];

export const isOwnerOf = (caller: Caller, { accounts }: Submission): boolean =>
  accountsOf(caller).some((account) => accounts.includes(account));

export const isOpen = ({ answer }: Item): boolean => answer === undefined;
