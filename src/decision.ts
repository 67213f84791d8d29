import { breakdown, type NodeEstimate } from "./estimate/breakdown.ts";
import { type Estimate, estimate, fits } from "./estimate/estimate.ts";
import type { Tree } from "./estimate/tree/tree.ts";
import { asSent, culpritOf, guard, rejection } from "./guards/guards.ts";
import type { Finding } from "./guards/rule.ts";
import type { Evidence } from "./investigate.ts";
import type { Change } from "./rewriters/change.ts";
import { type Draft, searchOf } from "./rewriters/draft.ts";
import type { Narrowed } from "./rewriters/narrow.ts";
import type { GuardError } from "./search/errors.ts";
import type { Policy } from "./search/policy.ts";
import type { Search } from "./search/search.ts";

/** What a decision rests on. */
export interface Grounds {
  narrowed: Narrowed;
  tree: Tree;
  evidence: Evidence;
  /** With the ceilings of the policy, before any cap. */
  draft: Draft;
  policy: Policy;
}

/** What is to be done with one search. */
export type Decision = {
  grounds: Grounds;
  /** Of the search as the caller sent it, once tiers and lookback have narrowed it. */
  estimate: Estimate;
  /** As it is forwarded it could be over budget, and only a trial can tell. */
  isUndecided: boolean;
  changes: Change[];
  /** What the caller should know although it is no change, such as a tier that no filter can exclude. */
  warnings: string[];
} & (
  | { action: "pass"; search: Search }
  | { action: "rewrite"; search: Search; after: Estimate }
  | { action: "reject"; error: GuardError; finding: Finding }
);

/** A pass holds the very search that was sent. */
export function forward(grounds: Grounds, draft: Draft): Decision {
  const { narrowed, tree, evidence, policy } = grounds;
  const changes = [...narrowed.changes, ...draft.changes];
  const [search, sent, warnings] = [searchOf(tree, draft), estimateAsSent(grounds), warningsOf(grounds)];
  const after = draft.changes.length > 0 ? estimate(tree, evidence.facts, draft.shapes) : sent;
  const isUndecided = evidence.enforced !== policy && !fits(after, policy);
  if (changes.length === 0) return { action: "pass", search, grounds, estimate: sent, isUndecided, changes, warnings };
  return { action: "rewrite", search, after, grounds, estimate: sent, isUndecided, changes, warnings };
}

export function reject(grounds: Grounds, left: Finding): Decision {
  const { tree, evidence } = grounds;
  const sent = estimateAsSent(grounds);
  const finding = asSent(left, sent, evidence.enforced);
  const error = rejection(finding, tree, evidence.facts, evidence.enforced);
  return {
    action: "reject",
    isUndecided: false,
    error,
    finding,
    grounds,
    estimate: sent,
    changes: [],
    warnings: warningsOf(grounds),
  };
}

function estimateAsSent({ tree, evidence, policy: { sizes } }: Grounds): Estimate {
  const mayBeClamped = sizes.maxSize !== null || sizes.maxShardSize !== null;
  return mayBeClamped ? estimate(tree, evidence.facts) : evidence.estimate;
}

const warningsOf = ({ narrowed, evidence }: Grounds): string[] => [...narrowed.warnings, ...evidence.warnings];

export const breakdownOf = ({ grounds }: Decision): NodeEstimate[] => breakdown(grounds.tree, grounds.evidence.facts);

/** The names down to the aggregation that puts the search over a limit. Empty where it fits. */
export function culpritNames(decision: Decision): string[] {
  const { tree, evidence } = decision.grounds;
  const finding = decision.action === "reject" ? decision.finding : guard(decision.estimate, evidence.enforced);
  return finding ? culpritOf(finding, tree, evidence.facts).map(({ name }) => name) : [];
}
