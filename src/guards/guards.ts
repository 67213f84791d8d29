import { countingOf } from "../estimate/count/counting.ts";
import type { Estimate } from "../estimate/estimate.ts";
import type { Facts } from "../estimate/facts.ts";
import { type Aggregation, AS_ASKED, lineage, type Tree } from "../estimate/tree/tree.ts";
import type { GuardError } from "../search/errors.ts";
import type { Policy } from "../search/policy.ts";
import { provedOver } from "./proved-over.ts";
import type { Finding, Limit } from "./rule.ts";
import { tooManyBuckets } from "./too-many-buckets.ts";
import { tooManyShardBuckets } from "./too-many-shard-buckets.ts";
import { tooMuchMemory } from "./too-much-memory.ts";
import { unboundedBuckets } from "./unbounded-buckets.ts";

// The caller is told of the first, so the more specific goes first.
const RULES: readonly Limit[] = [unboundedBuckets, tooManyBuckets, tooManyShardBuckets, tooMuchMemory];

/** The first of the rules that the estimate breaks. */
export function guard(estimate: Estimate, policy: Policy, rules = RULES): Finding | undefined {
  for (const rule of rules) {
    const [value, limit] = rule.check(estimate, policy);
    if (value > limit) return { rule, value, limit };
  }
  return undefined;
}

/** What a cap could not mend is the cause, but the caller knows the search by its figures as sent. */
export const asSent = (left: Finding, sent: Estimate, policy: Policy): Finding =>
  left.rule === provedOver
    ? left
    : (guard(sent, policy, left.rule === tooMuchMemory ? [tooMuchMemory] : RULES) ?? left);

/** From a root down to the aggregation that takes the most of what the rule limits. */
export function culpritOf({ rule }: Finding, tree: Tree, facts: Facts): Aggregation[] {
  let [heaviest, most]: [Aggregation | undefined, number] = [undefined, -1];
  // Children are told before their parents: the deepest of equals wins, but the highest that has no bound.
  rule.weigh(tree, countingOf(facts, AS_ASKED), (node, own) => {
    if (own > most || own === Infinity) [heaviest, most] = [node, own];
  });
  return heaviest ? lineage(heaviest) : [];
}

export const rejection = (finding: Finding, tree: Tree, facts: Facts, policy: Policy): GuardError =>
  finding.rule.reject(finding, culpritOf(finding, tree, facts), tree, countingOf(facts, AS_ASKED), policy);
