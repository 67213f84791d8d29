import { exceedsHeap } from "../estimate/estimate.ts";
import type { Facts } from "../estimate/facts.ts";
import type { Peak } from "../estimate/heap/peak.ts";
import { largestPartOf } from "../estimate/heap/peak.ts";
import { isIntricate, type Tree } from "../estimate/tree/tree.ts";
import type { Policy } from "../search/policy.ts";
import { SHARE_FOR_SMALLER } from "../search/policy.ts";
import { capBuckets } from "./cap-buckets.ts";
import { capMemory } from "./cap-memory.ts";
import { type Draft, revised } from "./draft.ts";

const withHeap = (policy: Policy, onNode: number): Policy => ({ ...policy, memory: { ...policy.memory, onNode } });

/** Fewer buckets hold fewer sketches, so those go first. Where nothing fits, the shapes end up at their smallest. */
export function cap(tree: Tree, facts: Facts, draft: Draft, policy: Policy): Draft {
  if (isIntricate(tree)) return draft;
  const anyHeap = facts.sample ? withHeap(policy, Infinity) : policy;
  const fewer = revised(tree, draft, "cap-buckets", capBuckets(tree, facts, draft.shapes, anyHeap));
  if (!exceedsHeap(tree, { facts, shapes: fewer.shapes }, policy.memory.onNode))
    return revised(tree, fewer, "cap-memory", capMemory(tree, facts, fewer.shapes, anyHeap));
  const safely = withHeap(policy, SHARE_FOR_SMALLER * policy.memory.onNode);
  const coarser = capMemory(tree, facts, fewer.shapes, safely);
  return revised(tree, fewer, "cap-memory", capBuckets(tree, facts, coarser, safely));
}

/** A cap would drop whole documents and still leave a huge reply, where a `_source` filter drops nothing that is read. */
export const isWorthCapping = (peak: Peak): boolean =>
  /^(?:sketches|buckets|histogram-lists)$/.test(largestPartOf(peak)?.cause ?? "");
