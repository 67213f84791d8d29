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

/**
 * How many shards a heavy search may read at once, where one would else take every search thread of a small cluster.
 * On two cores, half the threads keep both cores at work, and leave light searches a thread that is free.
 */
export const shardsAtOnce = (searchThreads = Infinity): number | undefined =>
  searchThreads <= SHARDS_AT_ONCE ? Math.ceil(searchThreads / 2) : undefined;
