import { breakdown, type NodeEstimate } from "../estimate/breakdown.ts";
import { type Estimate, estimate, fits } from "../estimate/estimate.ts";
import { factsOn, withFacts } from "../estimate/facts.ts";
import type { Peak } from "../estimate/heap/peak.ts";
import { peakOf } from "../estimate/heap/peak.ts";
import type { Aggregation, Shapes } from "../estimate/tree/tree.ts";
import { readTree } from "../estimate/tree/tree.ts";
import type { Finding, Subject } from "../guards/rule.ts";
import { asSent, check, culpritOf, rejection } from "../guards/rules.ts";
import type { Pieces } from "../measure/earlier-run.ts";
import type { Change } from "../rewriters/change.ts";
import { type Draft, searchOf } from "../rewriters/draft.ts";
import type { GuardError } from "../search/errors.ts";
import type { Search } from "../search/search.ts";
import { type Plan, planSplit } from "../split/plan.ts";
import type { Evidence } from "./investigate.ts";

/** What a decision rests on. */
export interface DecisionInputs {
  /** Before anything was measured. */
  subject: Subject;
  evidence: Evidence;
  /** With the ceilings of the policy, before any cap. */
  draft: Draft;
  pieces: Pieces | undefined;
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
  | { action: "pass"; search: Search; shapes: Shapes }
  | { action: "rewrite"; search: Search; shapes: Shapes; after: Estimate; plan?: Plan }
  | { action: "reject"; error: GuardError; finding: Finding }
);

/** A pass holds the very search that was sent. `known` is the estimate of the draft. */
export function forward(inputs: DecisionInputs, draft: Draft, known?: Estimate): Decision {
  const [{ narrowed, tree, policy }, { evidence }] = [inputs.subject, inputs];
  const changes = [...narrowed.changes, ...draft.changes];
  const [search, sent, warnings] = [searchOf(tree, draft), estimateAsSent(inputs), warningsOf(inputs)];
  const after = known ?? (draft.changes.length > 0 ? estimate(tree, evidence.facts, draft.shapes) : sent);
  const isUndecided = evidence.enforced !== policy && !fits(after, policy);
  const { shapes } = draft;
  if (changes.length === 0)
    return { action: "pass", search, shapes, inputs, estimate: sent, isUndecided, changes, warnings };
  return { action: "rewrite", search, shapes, after, inputs, estimate: sent, isUndecided, changes, warnings };
}

/** Of the search with the policy's ceilings on it. Undefined where it cannot be split, or may not be. */
export function planOf(
  { subject: { tree, policy, now }, evidence, draft, pieces }: DecisionInputs,
  onExcess = policy.buckets.onExcess,
): Plan | undefined {
  if (pieces === "impossible") return undefined;
  const max = Math.min(policy.buckets.max, evidence.enforced.buckets.max);
  // Nothing shows it to be over the budget, and it cannot be tried whole. So only its pieces can tell.
  const isUntried = !evidence.finding && evidence.facts.sample !== undefined && onExcess !== "split";
  const buckets = isUntried
    ? { ...policy.buckets, max, onExcess: "split" as const, splitUpTo: Math.min(max, policy.buckets.splitUpTo) }
    : { ...policy.buckets, max, onExcess };
  if (draft.shapes.size === 0) return planSplit(tree, evidence.facts, evidence.estimate, { ...policy, buckets });
  const clamped = readTree(searchOf(tree, draft), now);
  const known = clamped.all.map((node, at) => [node, factsOn(tree.all[at] ?? node, evidence.facts)] as const);
  const facts = withFacts(evidence.facts, known);
  return planSplit(clamped, facts, estimate(clamped, facts), { ...policy, buckets });
}

/** The answer is exact, so there is nothing to warn of. */
export function inPieces(inputs: DecisionInputs, plan: Plan): Decision {
  const [{ narrowed }, { draft }] = [inputs.subject, inputs];
  const steps = plan.steps.map((description): Change => ({ rule: "split", description, isPrecaution: true }));
  return {
    action: "rewrite",
    search: plan.tree.search,
    shapes: draft.shapes,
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

export function reject(inputs: DecisionInputs, broken: Finding): Decision {
  const estimate = estimateAsSent(inputs);
  const finding = asSent(broken, estimate);
  const error = rejection(finding);
  const isOverBudget = finding.rule.stage === "budget";
  const { onExcess, splitUpTo } = inputs.subject.policy.buckets;
  if (isOverBudget && onExcess !== "split" && inputs.evidence.estimate.response <= splitUpTo && planOf(inputs, "split"))
    error.message += ` ${SPLIT_WOULD_DO}`;
  const warnings = isOverBudget ? warningsOf(inputs) : [];
  return { action: "reject", isUndecided: false, error, finding, inputs, estimate, changes: [], warnings };
}

/** What the guard has left out, to fit a budget. */
export const capsOf = ({ changes }: Decision): Change[] =>
  changes.filter(({ rule }) => rule === "cap-buckets" || rule === "cap-memory");

export const isBlocked = (decision: Decision): boolean =>
  decision.action === "reject" && decision.error.id === "blocked";

function estimateAsSent({ subject: { tree, shapes }, evidence }: DecisionInputs): Estimate {
  return shapes.size > 0 ? estimate(tree, evidence.facts) : evidence.estimate;
}

const warningsOf = ({ subject, evidence }: DecisionInputs): string[] => [
  ...subject.narrowed.warnings,
  ...evidence.warnings,
];

/** As it is forwarded, or as it was sent where it is not. Undefined where it was too small to be worth a sample. */
export function predictedPeakOf(decision: Decision): Peak | undefined {
  const { subject, evidence } = decision.inputs;
  return (
    evidence.facts.sample &&
    peakOf(subject.tree, evidence.facts, decision.action === "reject" ? undefined : decision.shapes)
  );
}

export const breakdownOf = ({ inputs }: Decision): NodeEstimate[] =>
  breakdown(inputs.subject.tree, inputs.evidence.facts);

/** From a root down to the aggregation that puts the search over a limit. Empty where it fits. */
export function culpritPath(decision: Decision): Aggregation[] {
  const { subject, evidence } = decision.inputs;
  const asAsked = { ...subject, policy: evidence.enforced, facts: evidence.facts, estimate: decision.estimate };
  const finding = decision.action === "reject" ? decision.finding : check("budget", asAsked);
  return finding ? culpritOf(finding) : [];
}
