import type { EngineResponse } from "./http.ts";

/** The buckets of a reply's aggregations, as `search.max_buckets` means them. */
export function bucketsIn(value: unknown): number {
  if (typeof value !== "object" || value === null) return 0;
  const own = "buckets" in value ? Object.keys(value.buckets ?? {}).length : 0;
  return Object.values(value).reduce<number>((sum, inner) => sum + bucketsIn(inner), own);
}

export const failsOnBuckets = ({ body }: EngineResponse): boolean =>
  JSON.stringify([body.error, body._shards?.failures]).includes("too_many_buckets_exception");

export const isFromGuard = ({ body }: EngineResponse): boolean => String(body.error?.reason).includes("[bucketguard:");
