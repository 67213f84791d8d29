import type { Totals } from "../estimate/estimate.ts";
import type { Policy } from "../search/policy.ts";

export interface Finding {
  id: "unbounded-buckets" | "too-many-buckets" | "too-many-shard-buckets" | "too-much-memory";
  value: number;
  limit: number;
}

export type Guard = (totals: Totals, policy: Policy) => Finding | undefined;
