/** A node has one and a half search threads for each core, so this is one heavy search for four cores. */
const THREADS_PER_SEARCH = 6;
const WHERE_UNKNOWN = 4;

/** How many heavy searches one of `workers` processes may run at once. */
export function heavyLimit(heavy: number | "auto" | "off", searchThreads: number | undefined, workers: number): number {
  if (heavy === "off") return Infinity;
  const auto = searchThreads === undefined ? WHERE_UNKNOWN : Math.floor(searchThreads / THREADS_PER_SEARCH);
  return Math.max(1, Math.ceil((heavy === "auto" ? auto : heavy) / workers));
}

/** The default of `max_concurrent_shard_requests`, which holds for each node. */
const SHARDS_AT_ONCE = 5;

export interface Crowd {
  /** The heavy searches that are running, this one among them. */
  running: number;
  /** How many may. */
  limit: number;
  expectsLight: boolean;
}

/**
 * How many shards of each node a heavy search may read at once, or undefined where the engine's default leaves room.
 * Heavy searches share all of a node's threads but one, or half where light ones are expected: on two cores that costs
 * them about 5% and 15%. With 7 threads to share and a limit of 3, the first gets 5, and the next two get 2 each.
 */
export function shardsAtOnce(
  nodeThreads: number | undefined,
  { running, limit, expectsLight }: Crowd,
): number | undefined {
  if (nodeThreads === undefined) return undefined;
  const shared = expectsLight ? Math.ceil(nodeThreads / 2) : nodeThreads - 1;
  const evenShare = Math.floor(shared / Math.max(limit, running));
  const untaken = shared - SHARDS_AT_ONCE * (running - 1);
  const shards = Math.max(1, evenShare, untaken);
  return shards < SHARDS_AT_ONCE ? shards : undefined;
}
