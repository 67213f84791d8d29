import type { Policy } from "../search/policy.ts";
import { countBuckets, countMemory } from "./count/count.ts";
import type { Knowledge } from "./knowledge.ts";
import { countLeast } from "./count/least.ts";
import { countOverhead } from "./count/overhead.ts";
import { TOP } from "./count/parents.ts";
import type { Aggregation, Tree } from "./tree/tree.ts";

/** Upper bounds. `Infinity` where nothing bounds one. */
export interface Totals {
  /** Buckets in the response. */
  response: number;
  /** The larger of those and the buckets that the engine counts against its limit. */
  cost: number;
  /** Buckets that one shard builds. */
  perShard: number;
  /** Bytes of sketches on one shard. */
  memory: number;
}

export interface Estimate extends Totals {
  /** A lower bound on the cost. */
  least: number;
}

export function totalsOf(roots: readonly Aggregation[], knowledge: Knowledge): Totals {
  const response = countBuckets(roots, TOP, "response", knowledge);
  const reduced = response + countOverhead(roots, TOP, knowledge);
  const perShard = countBuckets(roots, TOP, "shard", knowledge);
  const cost = knowledge.engine.counts === "shard" ? Math.max(reduced, perShard) : reduced;
  return { response, cost, perShard, memory: countMemory(roots, TOP, knowledge) };
}

/** Which count of buckets is over the policy's budget, if any. */
export function overBudgetIn(
  { roots }: Tree,
  knowledge: Knowledge,
  { buckets }: Policy,
): "response" | "shard" | undefined {
  const { cost, perShard } = totalsOf(roots, knowledge);
  return cost > buckets.max ? "response" : perShard > buckets.maxPerShard ? "shard" : undefined;
}

export function estimate({ roots }: Tree, knowledge: Knowledge): Estimate {
  const { response, cost, perShard, memory } = totalsOf(roots, knowledge);
  return { response, cost, perShard, memory, least: Math.min(response, countLeast(roots)) };
}
