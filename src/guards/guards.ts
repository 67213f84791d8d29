import type { Guard } from "./guard.ts";
import { tooManyBuckets } from "./too-many-buckets.ts";
import { tooManyShardBuckets } from "./too-many-shard-buckets.ts";
import { tooMuchMemory } from "./too-much-memory.ts";
import { unboundedBuckets } from "./unbounded-buckets.ts";

// The caller is told of the first, so the more specific goes first.
const GUARDS: readonly Guard[] = [unboundedBuckets, tooManyBuckets, tooManyShardBuckets, tooMuchMemory];

export const firstFinding: Guard = (totals, policy) => {
  for (const guard of GUARDS) {
    const finding = guard(totals, policy);
    if (finding) return finding;
  }
  return undefined;
};
