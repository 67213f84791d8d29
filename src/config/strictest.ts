import type { Policy } from "../search/policy.ts";

const STRICTNESS = { off: 0, observe: 1, enforce: 2 };

const lower = (a: number | null, b: number | null): number | null =>
  a === null || b === null ? (a ?? b) : Math.min(a, b);

const tighter = <Rule extends { max: number }>(a: Rule | null, b: Rule | null): Rule | null =>
  (b?.max ?? Infinity) < (a?.max ?? Infinity) ? b : a;

const strictestOf = <Value>(order: readonly Value[], a: Value, b: Value): Value =>
  order.indexOf(a) < order.indexOf(b) ? a : b;

export const union = (a: readonly string[], b: readonly string[]): string[] => [...new Set([...a, ...b])];

/** Takes the name of the smaller bucket budget, which is the one that an error quotes. */
export function strictest(a: Policy, b: Policy): Policy {
  // A limit that is only being observed must not start to bite because a search also reads an enforced index.
  if (a.mode !== b.mode) return STRICTNESS[a.mode] > STRICTNESS[b.mode] ? a : b;
  return {
    name: b.buckets.max < a.buckets.max ? b.name : a.name,
    mode: a.mode,
    caller: a.caller,
    buckets: {
      max: Math.min(a.buckets.max, b.buckets.max),
      maxPerShard: Math.min(a.buckets.maxPerShard, b.buckets.maxPerShard),
      onExcess: strictestOf(["reject", "cap", "split"], a.buckets.onExcess, b.buckets.onExcess),
      capShowsAs: strictestOf(["nothing", "failure", "warning"], a.buckets.capShowsAs, b.buckets.capShowsAs),
      splitUpTo: Math.min(a.buckets.splitUpTo, b.buckets.splitUpTo),
      widenIntervals: a.buckets.widenIntervals && b.buckets.widenIntervals,
      shrinkPages: a.buckets.shrinkPages && b.buckets.shrinkPages,
    },
    sizes: {
      maxSize: lower(a.sizes.maxSize, b.sizes.maxSize),
      maxShardSize: lower(a.sizes.maxShardSize, b.sizes.maxShardSize),
      fitToData: a.sizes.fitToData || b.sizes.fitToData,
    },
    memory: {
      max: Math.min(a.memory.max, b.memory.max),
      onNode: Math.min(a.memory.onNode, b.memory.onNode),
      large: Math.min(a.memory.large, b.memory.large),
    },
    time: tighter(a.time, b.time),
    tiers: {
      always: union(a.tiers.always, b.tiers.always),
      whenUnbounded: union(a.tiers.whenUnbounded, b.tiers.whenUnbounded),
    },
    lookback: tighter(a.lookback, b.lookback),
    range: tighter(a.range, b.range),
    hits: tighter(a.hits, b.hits),
    measure: {
      enabled: a.measure.enabled && b.measure.enabled,
      timeout: Math.min(a.measure.timeout, b.measure.timeout),
      ttl: Math.min(a.measure.ttl, b.measure.ttl),
      onFailure: strictestOf(["bound", "try", "pass"], a.measure.onFailure, b.measure.onFailure),
    },
    onUnreadable: a.onUnreadable === "reject" ? "reject" : b.onUnreadable,
  };
}
