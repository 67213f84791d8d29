import { countBuckets } from "../estimate/count/count.ts";
import { TOP } from "../estimate/count/parents.ts";
import { describePath } from "../estimate/tree/tree.ts";
import { GuardError } from "../search/errors.ts";
import { formatCount } from "../search/units.ts";
import { howToFit } from "./how-to-fit.ts";
import { type Limit, policyAllows } from "./rule.ts";

/** A small answer can hide a huge `shard_size`, which only a memory breaker would stop. */
export const tooManyShardBuckets: Limit = {
  check: ({ perShard }, { buckets }) => [perShard, buckets.maxPerShard],
  weigh: ({ roots }, counting, tally) => countBuckets(roots, TOP, "shard", counting, tally),
  reject({ value, limit }, culprit, tree, counting, policy) {
    const excess = `${describePath(culprit)} would build up to ${formatCount(value)} buckets on a shard`;
    const allowed = `${policyAllows(policy)} ${formatCount(limit)} (buckets.maxPerShard)`;
    const advice = howToFit(culprit, tree, counting, policy);
    return new GuardError("too-many-shard-buckets", `${excess}; ${allowed}. ${advice}`, limit);
  },
};
