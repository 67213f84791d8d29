import type { Facts } from "../estimate/facts.ts";
import { isIntricate, type Tree } from "../estimate/tree/tree.ts";
import type { Policy } from "../search/policy.ts";
import { capBuckets } from "./cap-buckets.ts";
import { capMemory } from "./cap-memory.ts";
import { type Draft, revised } from "./draft.ts";

/** Fewer buckets hold fewer sketches, so those go first. Where nothing fits, the shapes end up at their smallest. */
export function cap(tree: Tree, facts: Facts, draft: Draft, policy: Policy): Draft {
  if (isIntricate(tree)) return draft;
  const fewer = revised(tree, draft, "cap-buckets", capBuckets(tree, facts, draft.shapes, policy));
  return revised(tree, fewer, "cap-memory", capMemory(tree, facts, fewer.shapes, policy));
}
