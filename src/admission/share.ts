import { SHARDS_AT_ONCE } from "../search/engine.ts";

/** The shards that each heavy search of one request reads. Undefined where nothing has told. */
export type Need = readonly (number | undefined)[];

/** How much of the cluster one request may use at once. */
export interface Share {
  searches: number;
  /** On each node. Undefined where the engine's default fits. */
  shardsAtOnce: number | undefined;
  threads: number;
}

export const likelyShards = (nodes: number): number => Math.max(SHARDS_AT_ONCE, nodes);

const widthsOf = (need: Need, nodes: number): number[] =>
  need.map((shards = likelyShards(nodes)) => Math.max(1, Math.min(shards, SHARDS_AT_ONCE * nodes)));

/** One search at a time, and one shard of each node. */
export const leastShare = (need: Need, nodes: number): Share => ({
  searches: 1,
  shardsAtOnce: 1,
  threads: Math.min(nodes, Math.max(...widthsOf(need, nodes))),
});

export const threadsFor = (need: Need, nodes: number): number =>
  widthsOf(need, nodes).reduce((sum, width) => sum + width);

/**
 * What fits into `free` threads. Undefined where not even the least share does. `surelyFree` is what is left if every
 * search of unknown width turns out to read all the shards that it may.
 */
export function shareOf(need: Need, nodes: number, free: number, surelyFree = free): Share | undefined {
  const [all, widest] = [threadsFor(need, nodes), Math.max(...widthsOf(need, nodes))];
  const least = leastShare(need, nodes);
  if (free < least.threads) return undefined;
  if (free < widest) {
    const shardsAtOnce = Math.max(1, Math.floor((need.includes(undefined) ? surelyFree : free) / least.threads));
    return { searches: 1, shardsAtOnce, threads: Math.min(widest, shardsAtOnce * least.threads) };
  }
  const searches = all <= free ? need.length : Math.floor(free / widest);
  // It may be far wider than was guessed. If it is not, the limit costs it nothing.
  const atMost = need.includes(undefined) ? Math.max(1, Math.floor(surelyFree / nodes / searches)) : SHARDS_AT_ONCE;
  return {
    searches,
    shardsAtOnce: atMost < SHARDS_AT_ONCE ? atMost : undefined,
    threads: Math.min(all, searches * widest),
  };
}
