import type { Cluster } from "../search/context.ts";
import type { CallerKind } from "../search/policy.ts";
import { type Policy, SHARE_WORTH_SPLITTING } from "../search/policy.ts";
import type { PolicyConfig, Rules } from "./schema.ts";

export const DEFAULT_POLICY = "default";

const SHARD_HEADROOM = 10;
const SPLIT_HEADROOM = 10;
const FALLBACK_MEMORY = 2 * 2 ** 30;

/** Neither Kibana nor Grafana shows a Warning. Kibana shows a shard's failure, and Grafana nothing but an error. */
const ON_EXCESS: Record<CallerKind, Pick<Policy["buckets"], "onExcess" | "capShowsAs">> = {
  program: { onExcess: "cap", capShowsAs: "warning" },
  "kibana-app": { onExcess: "cap", capShowsAs: "warning" },
  panel: { onExcess: "split", capShowsAs: "failure" },
  grafana: { onExcess: "split", capShowsAs: "nothing" },
  alert: { onExcess: "split", capShowsAs: "nothing" },
};

const merged = <Section extends object>(base: Section, over: Partial<Section> = {}): Section => ({
  ...base,
  ...Object.fromEntries(Object.entries(over).filter(([, value]) => value !== undefined)),
});

/** An operator's `memory.max` can raise what a node is taken to hold, and never lowers it. */
function memoryOf(max: number | "auto", { requestBreakerBytes: breaker }: Cluster): Policy["memory"] {
  if (max !== "auto") return { max, onNode: Math.max(max, breaker ?? Infinity), large: max };
  if (!breaker) return { max: FALLBACK_MEMORY, onNode: Infinity, large: FALLBACK_MEMORY };
  return { max: breaker, onNode: breaker, large: Math.floor(SHARE_WORTH_SPLITTING * breaker) };
}

/** Lays a policy over the defaults, and gives each `auto` its value on this cluster. */
export function resolvePolicy(defaults: Rules, policy: PolicyConfig, cluster: Cluster, caller: CallerKind): Policy {
  const buckets = merged(defaults.buckets, policy.buckets);
  const memory = merged(defaults.memory, policy.memory);
  const { exclude, when } = merged(defaults.tiers, policy.tiers);

  const max = buckets.max === "auto" ? (cluster.maxBuckets ?? cluster.engine.defaultMaxBuckets) : buckets.max;
  const autoPerShard = cluster.engine.counts === "shard" ? max : SHARD_HEADROOM * max;

  return {
    name: policy.name,
    mode: policy.mode ?? defaults.mode,
    caller,
    buckets: {
      ...buckets,
      ...(buckets.onExcess === "auto" ? ON_EXCESS[caller] : { onExcess: buckets.onExcess, capShowsAs: "warning" }),
      max,
      maxPerShard: buckets.maxPerShard === "auto" ? autoPerShard : buckets.maxPerShard,
      splitUpTo: buckets.splitUpTo === "auto" ? SPLIT_HEADROOM * max : buckets.splitUpTo,
      // Lens divides by the interval that it asked for, and a threshold in Grafana expects it.
      widenIntervals: buckets.widenIntervals === "auto" ? caller === "program" : buckets.widenIntervals,
    },
    sizes: merged(defaults.sizes, policy.sizes),
    memory: memoryOf(memory.max, cluster),
    time: policy.time === undefined ? defaults.time : policy.time,
    tiers: { always: when === "always" ? exclude : [], whenUnbounded: when === "unbounded" ? exclude : [] },
    lookback: policy.lookback === undefined ? defaults.lookback : policy.lookback,
    range: policy.range === undefined ? defaults.range : policy.range,
    hits: policy.hits === undefined ? defaults.hits : policy.hits,
    measure: merged(defaults.measure, policy.measure),
    onUnreadable: policy.onUnreadable ?? defaults.onUnreadable,
  };
}
