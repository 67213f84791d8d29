import { countingOf } from "../estimate/count/counting.ts";
import type { Estimate } from "../estimate/estimate.ts";
import { type Aggregation, AS_ASKED, lineage } from "../estimate/tree/tree.ts";
import type { GuardError } from "../search/errors.ts";
import { blocked } from "./blocked.ts";
import { provedOver } from "./proved-over.ts";
import { rangeTooLong } from "./range-too-long.ts";
import type { Finding, Rule, Stage, Subject } from "./rule.ts";
import { tooManyBuckets } from "./too-many-buckets.ts";
import { tooManyHits } from "./too-many-hits.ts";
import { tooManyShardBuckets } from "./too-many-shard-buckets.ts";
import { tooMuchHeap } from "./too-much-heap.ts";
import { tooMuchMemory } from "./too-much-memory.ts";
import { unboundedBuckets } from "./unbounded-buckets.ts";

// The caller is told of the first, so the more specific goes first.
const RULES: readonly Rule[] = [
  blocked,
  rangeTooLong,
  tooManyHits,
  provedOver,
  unboundedBuckets,
  tooManyBuckets,
  tooManyShardBuckets,
  tooMuchMemory,
  tooMuchHeap,
];

/** The first rule of that stage that the search breaks. */
export function check(stage: Stage, subject: Subject): Finding | undefined {
  for (const rule of RULES) if (rule.stage === stage && rule.isBroken(subject)) return { rule, subject };
  return undefined;
}

/** What a cap could not mend is the cause, but the caller knows the search by its figures as sent. */
export function asSent(left: Finding, estimate: Estimate): Finding {
  if (left.rule.stage !== "budget" || left.rule === provedOver) return left;
  const subject = { ...left.subject, shapes: AS_ASKED, estimate, proof: undefined };
  if (left.rule === tooMuchMemory || left.rule === tooMuchHeap)
    return left.rule.isBroken(subject) ? { ...left, subject } : left;
  return check("budget", subject) ?? left;
}

/** From a root down to the aggregation that takes the most of what the rule limits. */
export function culpritOf({ rule, subject: { tree, facts } }: Finding): Aggregation[] {
  let [heaviest, most]: [Aggregation | undefined, number] = [undefined, -1];
  // Children are told before their parents: the deepest of equals wins, but the highest that has no bound.
  rule.weigh?.(tree, countingOf(facts, AS_ASKED), (node, own) => {
    if (own > most || own === Infinity) [heaviest, most] = [node, own];
  });
  return heaviest ? lineage(heaviest) : [];
}

export const rejection = (finding: Finding): GuardError => finding.rule.reject(finding.subject, culpritOf(finding));
