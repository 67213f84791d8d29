import type { Decision } from "../decision.ts";
import { countingOf } from "../estimate/count/counting.ts";
import { countUncounted } from "../estimate/count/empty.ts";
import { BUCKET_ERROR, bucketCounter, LEAST_BUCKET_BYTES, limitPassed, startOfResults } from "../search/answers.ts";
import { parseDocument } from "../search/json.ts";
import type { Policy } from "../search/policy.ts";
import type { Search } from "../search/search.ts";
import type { BufferedReply } from "./http/buffered-reply.ts";

/** A forwarded search whose reply may yet prove it over budget. It holds no parsed body, as it may wait for long. */
export interface Trial {
  search: Omit<Search, "body">;
  /** As its recollection knows it. */
  narrowed: Omit<Search, "body">;
  policy: Policy;
  /** Of its recollection, where it has one. */
  key: string | undefined;
  /** The request alone did not show that it fits. */
  isInDoubt: boolean;
  wasCapped: boolean;
  /** The engine's own limit would let an answer through that is over the budget. */
  countsBuckets: boolean;
  /** Makes of a rewritten search what its endpoint takes. */
  wrap?(search: Search): Search;
}

/** What the start of a reply, or the count of its buckets, has shown. */
export interface Examination {
  /** The number of buckets that the search is proved to pass. */
  limit: number | undefined;
  /** All that comes before the results. */
  head: string;
}

const LONGEST_HEAD = 64 * 1024;
const LONGEST_ERROR = 2 ** 20;
const QUICK_LOOK = 512;

/** Holds no more of the reply than it takes to tell, so one that the engine's limit vouches for still streams. */
export async function examine(held: BufferedReply, trial: Trial | undefined): Promise<Examination> {
  if (held.reply.status >= 400) {
    await held.holdUpTo(LONGEST_ERROR);
    const head = held.held().toString("latin1");
    return { limit: limitPassed(head), head };
  }
  let head: string | undefined;
  while (head === undefined) {
    const isLast = held.length >= LONGEST_HEAD || !(await held.more());
    head = headOf(held.held(), held.isJson, isLast);
  }
  const limit = limitPassed(head);
  if (limit !== undefined || !trial?.countsBuckets || !held.isJson) return { limit, head };

  const { max } = trial.policy.buckets;
  if ((await held.holdUpTo(max * LEAST_BUCKET_BYTES)) && held.length <= max * LEAST_BUCKET_BYTES)
    return { limit, head };
  const count = bucketCounter();
  let buckets = held.parts.reduce((_, part) => count(part), 0);
  while (buckets <= max) {
    const part = await held.more();
    if (!part) return { limit: undefined, head };
    buckets = count(part);
  }
  return { limit: max, head };
}

/** Undefined where more of it is to come. */
export function headOf(start: Buffer, isJson: boolean, isLast: boolean): string | undefined {
  let text = "";
  for (const length of [QUICK_LOOK, LONGEST_HEAD]) {
    text = start.toString("latin1", 0, length);
    const end = startOfResults(text, isJson);
    if (end >= 0) return text.slice(0, end);
  }
  return isLast || start.length >= LONGEST_HEAD ? text : undefined;
}

/** For one whole answer of an `_msearch`. */
export function limitPassedIn(answer: Buffer, { countsBuckets, policy: { buckets } }: Trial): number | undefined {
  const refusedAt = answer.includes(BUCKET_ERROR) ? limitPassed(headOf(answer, true, true) ?? "") : undefined;
  const isWorthCounting = countsBuckets && answer.length > buckets.max * LEAST_BUCKET_BYTES;
  return refusedAt ?? (isWorthCounting && bucketCounter()(answer) > buckets.max ? buckets.max : undefined);
}

/** A filter that keeps what an examination reads, and `more`, beside all that the caller's own keeps. */
export function widenedFilter(list: string, prefix: string, more: string[]): string | undefined {
  const filters = list.split(",").map((filter) => filter.trim());
  const includes = filters.filter((filter) => /^[^-]/.test(filter));
  if (includes.length > 0)
    return [...includes, ...["took", "_shards.failures", ...more].map((path) => prefix + path)].join();
  return filters.filter((filter) => filter.startsWith(`-${prefix}hits`)).join() || undefined;
}

/** Undefined where no reply could change the decision. */
export function trialOf(
  decision: Decision,
  search: Search,
  policy: Policy,
  key: string | undefined,
  engineLimit: number | undefined,
): Trial | undefined {
  if (decision.action === "reject") return undefined;
  if (decision.action === "rewrite" && (decision.plan || policy.mode === "observe")) return undefined;
  const { tree, evidence } = decision.inputs;
  const isTrusted = !evidence.isWhole && !evidence.finding && policy.measure.onFailure === "pass";
  if (isTrusted || (decision.estimate.cost === 0 && evidence.source === "request")) return undefined;
  const { max } = policy.buckets;
  const isInDoubt = evidence.source !== "request" || decision.isUndecided;
  const mayPassUncounted =
    decision.isUndecided &&
    (engineLimit === undefined || countUncounted(tree.roots, countingOf(evidence.facts, new Map())) > 0);
  return {
    search: withoutBody(search),
    narrowed: withoutBody(tree.search),
    policy,
    key,
    isInDoubt,
    wasCapped: decision.changes.some(({ rule }) => rule === "cap-buckets"),
    countsBuckets: max < evidence.facts.engineLimit || mayPassUncounted,
  };
}

const withoutBody = ({ kind, targets, params, text }: Search): Trial["search"] => ({ kind, targets, params, text });

export const withBody = (search: Trial["search"]): Search => ({
  ...search,
  body: parseDocument(search.text, Infinity, Infinity).body,
});
