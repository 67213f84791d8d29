import type { Policy } from "../search/policy.ts";
import { type Counting, countingOf } from "./count/counting.ts";
import { countUncounted, longestUnchecked } from "./count/empty.ts";
import { countLeastOnShard } from "./count/least.ts";
import { type Estimate, estimate, fits } from "./estimate.ts";
import type { Facts } from "./facts.ts";
import type { Shapes, Tree } from "./tree/tree.ts";

/** A node with a heap of 1 GB survives this many empty buckets. */
export const SURVIVABLE_BUCKETS = 1_000_000;

export const hasLethalGaps = (tree: Tree, counting: Counting): boolean =>
  Math.max(countUncounted(tree.roots, counting), longestUnchecked(tree, counting)) > SURVIVABLE_BUCKETS;

/** What the facts prove of a search. Only an upper bound shows it to be within a limit, and only a lower bound over it. */
export interface Classification {
  estimate: Estimate;
  fits: boolean;
  isOver: boolean;
  isOverOnShard: boolean;
  /** What a trial could not stop in time, so that its upper bound must decide. */
  memoryRisk: "empty-buckets" | "memory" | undefined;
}

/** `isProvedOver` is the engine's own word. */
export function classify(
  tree: Tree,
  facts: Facts,
  shapes: Shapes,
  policy: Policy,
  isProvedOver: boolean,
): Classification {
  const known = estimate(tree, facts, shapes);
  const counting = countingOf(facts, shapes);
  const isOver = isProvedOver || known.least > policy.buckets.max;
  const mayKill = !isOver && known.cost > policy.buckets.max && hasLethalGaps(tree, counting);
  return {
    estimate: known,
    fits: !isOver && fits(known, policy),
    isOver,
    isOverOnShard: countLeastOnShard(tree.roots, counting) > policy.buckets.maxPerShard,
    memoryRisk: mayKill ? "empty-buckets" : known.memory > policy.memory.max ? "memory" : undefined,
  };
}
