import type { Cluster } from "../search/context.ts";
import type { Policy } from "../search/policy.ts";
import type { PolicyConfig, Rules } from "./schema.ts";

export const DEFAULT_POLICY = "default";

const SHARD_HEADROOM = 10;
const SPLIT_HEADROOM = 10;
const SHARE_OF_BREAKER = 1 / 4;
const FALLBACK_MEMORY = 2 * 2 ** 30;

const merged = <Section extends object>(base: Section, over: Partial<Section> = {}): Section => ({
  ...base,
  ...Object.fromEntries(Object.entries(over).filter(([, value]) => value !== undefined)),
});

/** Lays a policy over the defaults, and gives each `auto` its value on this cluster. */
export function resolvePolicy(defaults: Rules, policy: PolicyConfig, cluster: Cluster, isKibana: boolean): Policy {
  const buckets = merged(defaults.buckets, policy.buckets);
  const memory = merged(defaults.memory, policy.memory);
  const { exclude, when } = merged(defaults.tiers, policy.tiers);

  const max = buckets.max === "auto" ? (cluster.maxBuckets ?? cluster.engine.defaultMaxBuckets) : buckets.max;
  const autoPerShard = cluster.engine.counts === "shard" ? max : SHARD_HEADROOM * max;
  const { requestBreakerBytes } = cluster;
  const autoMemory = requestBreakerBytes ? Math.floor(requestBreakerBytes * SHARE_OF_BREAKER) : FALLBACK_MEMORY;

  return {
    name: policy.name,
    mode: policy.mode ?? defaults.mode,
    buckets: {
      ...buckets,
      max,
      maxPerShard: buckets.maxPerShard === "auto" ? autoPerShard : buckets.maxPerShard,
      splitUpTo: buckets.splitUpTo === "auto" ? SPLIT_HEADROOM * max : buckets.splitUpTo,
      // Lens divides by the interval that it asked for, and shows no Warning.
      widenIntervals: buckets.widenIntervals === "auto" ? !isKibana : buckets.widenIntervals,
    },
    sizes: merged(defaults.sizes, policy.sizes),
    memory: { max: memory.max === "auto" ? autoMemory : memory.max },
    tiers: { always: when === "always" ? exclude : [], whenUnbounded: when === "unbounded" ? exclude : [] },
    lookback: policy.lookback === undefined ? defaults.lookback : policy.lookback,
    range: policy.range === undefined ? defaults.range : policy.range,
    hits: policy.hits === undefined ? defaults.hits : policy.hits,
    measure: merged(defaults.measure, policy.measure),
    onUnreadable: policy.onUnreadable ?? defaults.onUnreadable,
  };
}
