import type { Decision } from "../decision.ts";

/** On two cores, an answer of this size takes about a tenth of a second. */
const HEAVY_BUCKETS = 10_000;
const SHARD_HEADROOM = 10;
const SHARE_OF_MEMORY = 1 / 4;

export type Heaviness = "estimate" | "trial";

/** Why a search takes a turn, as far as its decision tells. One that was slow before does too. */
export function heavinessOf(decision: Decision): Heaviness | undefined {
  if (decision.action === "reject") return undefined;
  // One that was within the budget is still on trial, but no longer unknown, so a quick run makes it light.
  if (decision.isUndecided) return decision.inputs.evidence.wasWithin ? "estimate" : "trial";
  const { cost, perShard, memory } = decision.action === "rewrite" ? decision.after : decision.estimate;
  const isLarge = cost >= HEAVY_BUCKETS || perShard >= SHARD_HEADROOM * HEAVY_BUCKETS;
  const isSplit = decision.action === "rewrite" && decision.plan !== undefined;
  return isLarge || isSplit || memory >= SHARE_OF_MEMORY * decision.inputs.subject.policy.memory.max
    ? "estimate"
    : undefined;
}
