import type { Placement } from "../cluster/facts/placements.ts";
import { NODE_TIERS, type PoolReport } from "../cluster/facts/search-pool.ts";
import type { SearchNode } from "../search/context.ts";
import { groupsOf, sumOf } from "../search/lists.ts";

export interface SpreadNode extends SearchNode {
  /** The node is expected to search this share of the shards. */
  share: number;
  /** It could search this many of them, if the other copies were busy. */
  copies: number;
}

/** The nodes that a search draws on, with their threads and their reserve summed up. */
export interface Spread {
  nodes: readonly SpreadNode[];
  tiers: readonly (readonly SpreadNode[])[];
  threads: number;
  reserve: number;
}

export const NARROWS = ["shards", "searches", "nothing"] as const;

/** How much of the cluster one request would use at once, if nothing held it back. */
export interface Width {
  spread: Spread;
  searches: number;
  /** Each of its searches reads this many. */
  shards: number;
  /** The request itself sets these limits, or else the engine's defaults do. The second holds on each node. */
  searchesAtOnce: number | undefined;
  shardsAtOnce: number;
  /** The engine lets the guard lower how many of these run at once. Whatever can lower shards can lower searches. */
  narrows: (typeof NARROWS)[number];
}

/** How much of the cluster one request may use at once. */
export interface Concurrency {
  searches: number;
  /** This holds on each node. */
  shardsAtOnce: number;
  threads: number;
}

export const spreadOver = (nodes: readonly SpreadNode[]): Spread => ({
  nodes,
  tiers: [...groupsOf(nodes, ({ tier }) => tier).values()],
  threads: sumOf(nodes, ({ threads }) => threads),
  reserve: sumOf(nodes, ({ reserve }) => reserve),
});

const known = new WeakMap<Placement, { all: readonly SearchNode[]; spreads: Map<string, Spread> }>();

/** Equal arguments give the same object. The engine skips the shards of an `excluded` tier. */
export function spreadOf(placement: Placement, all: readonly SearchNode[], excluded: readonly string[]): Spread {
  let memo = known.get(placement);
  if (memo?.all !== all) {
    memo = { all, spreads: new Map() };
    known.set(placement, memo);
  }
  const key = excluded.join();
  const spread = memo.spreads.get(key) ?? spreadOver(nodesOf(placement, all, excluded));
  memo.spreads.set(key, spread);
  return spread;
}

function nodesOf(
  { byNode, tiers = [] }: Placement,
  all: readonly SearchNode[],
  excluded: readonly string[],
): SpreadNode[] {
  const searched = all.filter(({ tier }) => !excluded.includes(tier));
  const holders = searched.flatMap((node) => {
    const held = byNode?.get(node.id);
    return held ? [{ ...node, share: held.shards, copies: held.copies }] : [];
  });
  const shards = sumOf(holders, ({ share }) => share);
  if (holders.length > 0) return holders.map((node) => ({ ...node, share: node.share / shards }));
  // Where nothing tells, the hottest tier stands for the search, so that idle cold nodes hide no full hot one.
  const hottest = NODE_TIERS.find((tier) => all.some((node) => node.tier === tier));
  const wanted = tiers.map((tier) => (all.some((node) => node.tier === tier) ? tier : hottest));
  const named = searched.filter(({ tier }) => wanted.includes(tier));
  const nodes = named.length > 0 ? named : all.filter(({ tier }) => tier === hottest);
  return nodes.map((node) => ({ ...node, share: 1 / nodes.length, copies: Infinity }));
}

/** A node that did not answer has no room, and whatever is sent to it has to queue. */
export const busyOn = (node: SearchNode, { busy }: PoolReport): number => busy.get(node.id) ?? 2 * node.threads;

export const threadsOn = (node: SpreadNode, { shards }: Width, at: Omit<Concurrency, "threads">): number =>
  at.searches * Math.min(shards * node.share, at.shardsAtOnce);

export const concurrencyOf = (width: Width, searches: number, shardsAtOnce: number): Concurrency => ({
  searches,
  shardsAtOnce,
  threads: Math.max(
    1,
    Math.round(sumOf(width.spread.nodes, (node) => threadsOn(node, width, { searches, shardsAtOnce }))),
  ),
});

/** By default, the engine runs up to ten searches of an `_msearch` for each node. */
export const fullConcurrency = (width: Width): Concurrency =>
  concurrencyOf(
    width,
    Math.min(width.searches, width.searchesAtOnce ?? 10 * width.spread.nodes.length),
    width.shardsAtOnce,
  );

export const leastConcurrency = (width: Width): Concurrency =>
  width.narrows === "nothing"
    ? fullConcurrency(width)
    : concurrencyOf(width, 1, width.narrows === "shards" ? 1 : width.shardsAtOnce);
