import type { Policy } from "../search/policy.ts";
import { countBuckets, countMemory } from "./count/count.ts";
import { type Counting, countingOf } from "./count/counting.ts";
import { countLeast } from "./count/least.ts";
import { countOverhead } from "./count/overhead.ts";
import { TOP } from "./count/parents.ts";
import type { Facts } from "./facts.ts";
import { peakOf } from "./heap/peak.ts";
import { AS_ASKED, type Shapes, type Tree } from "./tree/tree.ts";

/** Upper bounds, but for `least`. `Infinity` where nothing bounds one. */
export interface Estimate {
  /** Buckets in the response. */
  response: number;
  /** The larger of those and the buckets that the engine counts against its limit. */
  cost: number;
  /** Buckets that one shard builds. */
  perShard: number;
  /** Bytes of sketches on one shard. */
  memory: number;
  /** A lower bound on the cost. */
  least: number;
}

export function estimate(tree: Tree, facts: Facts, shapes: Shapes = AS_ASKED): Estimate {
  const counting = countingOf(facts, shapes);
  const response = countBuckets(tree.roots, TOP, "response", counting);
  const { cost, perShard } = beyondResponse(tree, response, counting);
  const least = Math.min(response, countLeast(tree.roots, counting));
  return { response, cost, perShard, memory: countMemory(tree.roots, TOP, counting), least };
}

/** What the engine counts beside this many makes no difference, and takes long to work out for a deep tree. */
const HOPELESS = 1e15;

function beyondResponse({ roots }: Tree, response: number, counting: Counting): Pick<Estimate, "cost" | "perShard"> {
  const reduced = response > HOPELESS ? response : response + countOverhead(roots, TOP, counting);
  const perShard = countBuckets(roots, TOP, "shard", counting);
  const cost = counting.facts.engine.counts === "shard" ? Math.max(reduced, perShard) : reduced;
  return { cost, perShard };
}

/** Which count of buckets could be over the policy's budget, or fill a node's heap. */
export function overBudgetIn(
  tree: Tree,
  counting: Counting,
  { buckets, memory }: Policy,
): "response" | "shard" | undefined {
  const response = countBuckets(tree.roots, TOP, "response", counting);
  if (response > buckets.max) return "response";
  const { cost, perShard } = beyondResponse(tree, response, counting);
  if (cost > buckets.max) return "response";
  return perShard > buckets.maxPerShard || exceedsHeap(tree, counting, memory.onNode) ? "shard" : undefined;
}

export const exceedsHeap = (
  tree: Tree,
  { facts, shapes }: Pick<Counting, "facts" | "shapes">,
  bytes: number,
): boolean => facts.sample !== undefined && bytes < Infinity && peakOf(tree, facts, shapes).bytes > bytes;

export const fits = ({ cost, perShard, memory }: Estimate, policy: Policy): boolean =>
  cost <= policy.buckets.max && perShard <= policy.buckets.maxPerShard && memory <= policy.memory.max;
