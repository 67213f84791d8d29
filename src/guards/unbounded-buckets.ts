import type { Guard } from "./guard.ts";

/** One outlier in the data is enough for a histogram to fill the heap with empty buckets. */
export const unboundedBuckets: Guard = ({ cost }, { buckets }) =>
  cost === Infinity ? { id: "unbounded-buckets", value: cost, limit: buckets.max } : undefined;
