import { countBuckets } from "../estimate/count/count.ts";
import { countingOf } from "../estimate/count/counting.ts";
import { TOP } from "../estimate/count/parents.ts";
import { type Facts, factsOn, withFacts } from "../estimate/facts.ts";
import { AS_ASKED, type Tree } from "../estimate/tree/tree.ts";
import type { Policy } from "../search/policy.ts";
import { probeFields } from "./fields.ts";
import { probeCount, sliceOf } from "./match-count.ts";
import { ask, learn, type Probing } from "./probe.ts";
import { matching } from "./scope.ts";

const BYTES_PER_BUCKET = 64;
/** The default of `batched_reduce_size`: a node joins this many shards' answers before it takes more. */
const SHARDS_AT_ONCE = 512;

/**
 * The most buckets that each shard may send before they fill the heap of the node that joins them.
 * Where their number is not known, only a tripped breaker tells.
 */
export const bearableOnShard = ({ shards }: Facts, { memory }: Policy): number =>
  shards === Infinity ? Infinity : memory.max / BYTES_PER_BUCKET / Math.min(shards, SHARDS_AT_ONCE);

/** A search within the budget can still fill a heap: 48,200 buckets from each of 100 shards do so to 1 GB. */
export function* exceedsReduceMemory(tree: Tree, given: Facts, policy: Policy): Probing<boolean> {
  const scope = policy.measure.enabled ? matching(tree.search) : undefined;
  const [matches] = yield* ask(scope ? [probeCount(scope)] : []);
  const slice = scope && matches && !matches.isFew && !matches.isSlow && sliceOf(scope, matches, policy.buckets.max);
  if (!slice) return false;
  const known = { facts: { ...given, shards: matches.shards }, isWhole: true };
  const { facts, isWhole } = yield* learn(known, probeFields(tree, slice, "slice"));
  // One index stands for the others.
  const typical = tree.all.flatMap((node) => {
    const { seen } = factsOn(node, facts);
    return seen ? [[node, { distinct: seen.distinct, span: seen.span }] as const] : [];
  });
  const onShard = countBuckets(tree.roots, TOP, "shard", countingOf(withFacts(facts, typical), AS_ASKED));
  return isWhole && onShard > bearableOnShard(facts, policy);
}
