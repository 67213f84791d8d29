import type { Guard } from "./guard.ts";

/** A small answer can hide a huge `shard_size`, which only a memory breaker would stop. */
export const tooManyShardBuckets: Guard = ({ perShard }, { buckets }) =>
  perShard > buckets.maxPerShard
    ? { id: "too-many-shard-buckets", value: perShard, limit: buckets.maxPerShard }
    : undefined;
