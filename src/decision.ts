import { breakdown, type NodeEstimate } from "./estimate/breakdown.ts";
import { type Estimate, estimate, fits } from "./estimate/estimate.ts";
import { factsOn, withFacts } from "./estimate/facts.ts";
import { readTree, type Tree } from "./estimate/tree/tree.ts";
import { asSent, culpritOf, guard, rejection } from "./guards/guards.ts";
import type { Finding } from "./guards/rule.ts";
import type { Evidence } from "./investigate.ts";
import type { Pieces } from "./measure/earlier-run.ts";
import type { Change } from "./rewriters/change.ts";
import { type Draft, searchOf } from "./rewriters/draft.ts";
import type { Narrowed } from "./rewriters/narrow.ts";
import type { GuardError } from "./search/errors.ts";
import type { Policy } from "./search/policy.ts";
import type { Search } from "./search/search.ts";
import { type Plan, planSplit } from "./split/plan.ts";

/** What a decision rests on. */
export interface DecisionInputs {
  narrowed: Narrowed;
  tree: Tree;
  evidence: Evidence;
  /** With the ceilings of the policy, before any cap. */
  draft: Draft;
  policy: Policy;
  now: number;
  pieces?: Pieces | undefined;
}

/** What is to be done with one search. */
export type Decision = {
  inputs: DecisionInputs;
  /** Of the search as the caller sent it, once tiers and lookback have narrowed it. */
  estimate: Estimate;
  /** As it is forwarded it could be over budget, and only a trial can tell. */
  isUndecided: boolean;
  changes: Change[];
  /** What the caller should know although it is no change, such as a tier that no filter can exclude. */
  warnings: string[];
} & (
  | { action: "pass"; search: Search }
  | { action: "rewrite"; search: Search; after: Estimate; plan?: Plan }
  | { action: "reject"; error: GuardError; finding: Finding | undefined }
);

/** A pass holds the very search that was sent. `known` is the estimate of the draft. */
export function forward(inputs: DecisionInputs, draft: Draft, known?: Estimate): Decision {
  const { narrowed, tree, evidence, policy } = inputs;
  const changes = [...narrowed.changes, ...draft.changes];
  const [search, sent, warnings] = [searchOf(tree, draft), estimateAsSent(inputs), warningsOf(inputs)];
  const after = known ?? (draft.changes.length > 0 ? estimate(tree, evidence.facts, draft.shapes) : sent);
  const isUndecided = evidence.enforced !== policy && !fits(after, policy);
  if (changes.length === 0) return { action: "pass", search, inputs, estimate: sent, isUndecided, changes, warnings };
  return { action: "rewrite", search, after, inputs, estimate: sent, isUndecided, changes, warnings };
}

/** Of the search with the policy's ceilings on it. Undefined where it cannot be split, or may not be. */
export function planOf(
  { tree, evidence, draft, policy, now, pieces }: DecisionInputs,
  onExcess = policy.buckets.onExcess,
): Plan | undefined {
  if (pieces === "impossible") return undefined;
  const buckets = { ...policy.buckets, onExcess, max: Math.min(policy.buckets.max, evidence.enforced.buckets.max) };
  if (draft.shapes.size === 0) return planSplit(tree, evidence.facts, evidence.estimate, { ...policy, buckets });
  const clamped = readTree(searchOf(tree, draft), now);
  const known = clamped.all.map((node, at) => [node, factsOn(tree.all[at] ?? node, evidence.facts)] as const);
  const facts = withFacts(evidence.facts, known);
  return planSplit(clamped, facts, estimate(clamped, facts), { ...policy, buckets });
}

/** The answer is exact, so there is nothing to warn of. */
export function inPieces(inputs: DecisionInputs, plan: Plan): Decision {
  const { narrowed, draft } = inputs;
  const steps = plan.steps.map((description): Change => ({ rule: "split", description, isPrecaution: true }));
  return {
    action: "rewrite",
    search: plan.tree.search,
    after: estimate(plan.tree, plan.facts),
    plan,
    inputs,
    estimate: estimateAsSent(inputs),
    isUndecided: false,
    changes: [...narrowed.changes, ...draft.changes, ...steps],
    warnings: narrowed.warnings,
  };
}

const SPLIT_WOULD_DO = "Or have it answered whole, in pieces, with buckets.onExcess: split.";

export function reject(inputs: DecisionInputs, left: Finding): Decision {
  const { tree, evidence } = inputs;
  const sent = estimateAsSent(inputs);
  const finding = asSent(left, sent, evidence.enforced);
  const error = rejection(finding, tree, evidence.facts, evidence.enforced);
  const { onExcess, splitUpTo } = inputs.policy.buckets;
  if (onExcess !== "split" && evidence.estimate.response <= splitUpTo && planOf(inputs, "split"))
    error.message += ` ${SPLIT_WOULD_DO}`;
  return {
    action: "reject",
    isUndecided: false,
    error,
    finding,
    inputs,
    estimate: sent,
    changes: [],
    warnings: warningsOf(inputs),
  };
}

/** For a rule that is not about the estimate, so that no aggregation is the culprit. */
export function refuse(inputs: DecisionInputs, error: GuardError): Decision {
  const estimate = estimateAsSent(inputs);
  return {
    action: "reject",
    isUndecided: false,
    error,
    finding: undefined,
    inputs,
    estimate,
    changes: [],
    warnings: [],
  };
}

export const isBlocked = (decision: Decision): boolean =>
  decision.action === "reject" && decision.error.id === "blocked";

function estimateAsSent({ tree, evidence, policy: { sizes } }: DecisionInputs): Estimate {
  const mayBeClamped = sizes.maxSize !== null || sizes.maxShardSize !== null;
  return mayBeClamped ? estimate(tree, evidence.facts) : evidence.estimate;
}

const warningsOf = ({ narrowed, evidence }: DecisionInputs): string[] => [...narrowed.warnings, ...evidence.warnings];

export const breakdownOf = ({ inputs }: Decision): NodeEstimate[] => breakdown(inputs.tree, inputs.evidence.facts);

/** The names down to the aggregation that puts the search over a limit. Empty where it fits. */
export function culpritNames(decision: Decision): string[] {
  const { tree, evidence } = decision.inputs;
  const finding = decision.action === "reject" ? decision.finding : guard(decision.estimate, evidence.enforced);
  return finding ? culpritOf(finding, tree, evidence.facts).map(({ name }) => name) : [];
}
