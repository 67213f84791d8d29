/** A node has one and a half search threads for each core, so this is one heavy search for four cores. */
const THREADS_PER_SEARCH = 6;
const WHERE_UNKNOWN = 4;

/** How many heavy searches one of `workers` processes may run at once. */
export function heavyLimit(heavy: number | "auto" | "off", searchThreads: number | undefined, workers: number): number {
  if (heavy === "off") return Infinity;
  const auto = searchThreads === undefined ? WHERE_UNKNOWN : Math.floor(searchThreads / THREADS_PER_SEARCH);
  return Math.max(1, Math.ceil((heavy === "auto" ? auto : heavy) / workers));
}

/** The default of `max_concurrent_shard_requests`. */
const SHARDS_AT_ONCE = 5;

/** What else the cluster is at work on. */
export type Company = "none" | "light" | "overdue";

/**
 * How many shards a heavy search may read at once, where one would else take every search thread of a small cluster.
 * On two cores, leaving light searches one thread costs it about 5%, and leaving them half about 15%.
 */
export function shardsAtOnce(searchThreads: number | undefined, company: Company): number | undefined {
  if (searchThreads === undefined || searchThreads > SHARDS_AT_ONCE) return undefined;
  return { none: Math.max(1, searchThreads - 1), light: Math.ceil(searchThreads / 2), overdue: 1 }[company];
}
