import { countBuckets } from "../estimate/count/count.ts";
import { TOP } from "../estimate/count/parents.ts";
import { describePath } from "../estimate/tree/tree.ts";
import { GuardError } from "../search/errors.ts";
import { formatCount } from "../search/units.ts";
import { howToFit } from "./how-to-fit.ts";
import { policyAllows, type Rule } from "./rule.ts";

/** A small answer can hide a huge `shard_size`, which only a memory breaker would stop. */
export const tooManyShardBuckets: Rule = {
  stage: "budget",
  isBroken: ({ estimate, policy }) => estimate.perShard > policy.buckets.maxPerShard,
  weigh: ({ roots }, counting, tally) => countBuckets(roots, TOP, "shard", counting, tally),
  reject(subject, culprit) {
    const { estimate, policy } = subject;
    const limit = policy.buckets.maxPerShard;
    const excess = `${describePath(culprit)} would build up to ${formatCount(estimate.perShard)} buckets on a shard`;
    const allowed = `${policyAllows(policy)} ${formatCount(limit)} (buckets.maxPerShard)`;
    const advice = howToFit(culprit, subject);
    return new GuardError("too-many-shard-buckets", `${excess}; ${allowed}. ${advice}`, { maxBuckets: limit });
  },
};
