import type { Guard } from "./guard.ts";

/** Over-budget searches fail late, after every shard has done the work. */
export const tooManyBuckets: Guard = ({ cost }, { buckets }) =>
  cost > buckets.max ? { id: "too-many-buckets", value: cost, limit: buckets.max } : undefined;
