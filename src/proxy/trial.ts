import type { Lookup } from "../cluster/history.ts";
import type { Decision } from "../decide/decision.ts";
import { countingOf } from "../estimate/count/counting.ts";
import { countUncounted } from "../estimate/count/empty.ts";
import type { Proof } from "../measure/earlier-run.ts";
import { type Unparsed, withoutBody } from "../search/search.ts";

/** A forwarded search whose reply may yet prove it over budget. */
export interface Trial {
  /** As the history knows it. */
  narrowed: Unparsed;
  /** In the history, where its decision looked there. */
  key: string | undefined;
  /** What the history held under that key. */
  knownProof: Proof | undefined;
  /** The request alone did not show that it fits. */
  isInDoubt: boolean;
  wasCapped: boolean;
  /** The budget, where the engine's own limit would let an answer through that is over it. */
  countsUpTo: number | undefined;
}

/** Undefined where no reply could change the decision. */
export function trialOf(decision: Decision, { key, knownProof }: Lookup): Trial | undefined {
  const { subject, evidence } = decision.inputs;
  const { tree, policy, cluster } = subject;
  if (decision.action === "reject") return undefined;
  if (decision.action === "rewrite" && (decision.plan || policy.mode === "observe")) return undefined;
  const isTrusted = !evidence.isWhole && !evidence.finding && policy.measure.onFailure === "pass";
  if (isTrusted || (decision.estimate.cost === 0 && evidence.source === "request")) return undefined;
  const { max } = policy.buckets;
  const mayPassUncounted =
    decision.isUndecided &&
    (cluster.maxBuckets === undefined || countUncounted(tree.roots, countingOf(evidence.facts, new Map())) > 0);
  return {
    narrowed: withoutBody(tree.search),
    key,
    knownProof,
    isInDoubt: evidence.source !== "request" || decision.isUndecided,
    wasCapped: decision.changes.some(({ rule }) => rule === "cap-buckets"),
    countsUpTo: max < evidence.facts.engineLimit || mayPassUncounted ? max : undefined,
  };
}
