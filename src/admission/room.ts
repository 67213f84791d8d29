import type { SearchPool } from "../search/context.ts";
import { SHARDS_AT_ONCE } from "../search/engine.ts";
import type { Reports } from "./reports.ts";
import { leastShare, type Need, type Share, shareOf, threadsFor } from "./share.ts";

/** A search that started this shortly before a report may not have reached a search thread yet. */
const YOUNG = 200;
const PART_PER_REPORT = 1 / 8;

export interface Holder extends Share {
  startedAt: number;
  isProbe: boolean;
  /** Nothing told how many shards it reads. */
  isGuess: boolean;
}

/** The search threads that heavy searches may take at this moment. */
export interface Room extends SearchPool {
  busy: number;
  /** Whether `busy` is by the cluster's report, or only by this process's own count. */
  isReported: boolean;
}

export const freeIn = ({ threads, reserve, busy }: Room): number => threads - reserve - busy;

const threadsOf = (holders: Iterable<Holder>, counts: (holder: Holder) => boolean): number => {
  let threads = 0;
  for (const holder of holders) if (counts(holder)) threads += holder.threads;
  return threads;
};

/**
 * Busy is what the cluster last reported, and what this process has started since. So other replicas count, and a
 * search that waits on a remote cluster, or has ended unseen, does not. Without reports, every holder counts.
 */
export function roomOf(reports: Reports, known: SearchPool, holders: ReadonlySet<Holder>): Room {
  const report = reports.recent;
  const held = reports.isReliable && report ? 0 : threadsOf(holders, () => true);
  if (!report) return { ...known, busy: held, isReported: false };
  const { nodes, threads, reserve, askedAt } = report;
  const young = threadsOf(
    holders,
    ({ startedAt, isGuess }) => !isGuess && startedAt < askedAt && startedAt > askedAt - YOUNG,
  );
  const since = threadsOf(holders, ({ startedAt }) => startedAt >= askedAt);
  return { nodes, threads, reserve, busy: Math.max(held, Math.max(report.busy, young) + since), isReported: true };
}

/**
 * What a request gets of the room. `unknown` where it has to wait for the next report: replicas that meet a burst
 * together all see the same room, so each takes only a part, unless all that waits for it fits.
 */
export function shareInRoom(
  need: Need,
  room: Room,
  askedAt: number,
  holders: ReadonlySet<Holder>,
  fittingDemand: number,
): Share | "unknown" | undefined {
  const since = [...holders].filter(({ startedAt }) => startedAt >= askedAt);
  const underestimated = since
    .filter(({ isGuess }) => isGuess)
    .reduce(
      (sum, { searches, shardsAtOnce = SHARDS_AT_ONCE, threads }) =>
        sum + searches * shardsAtOnce * room.nodes - threads,
      0,
    );
  const share = shareOf(need, room.nodes, freeIn(room), freeIn(room) - Math.max(0, underestimated));
  const taken = threadsOf(since, () => true);
  const allowance = fittingDemand + PART_PER_REPORT * (room.threads - room.reserve);
  return share && taken > 0 && taken + share.threads > allowance ? "unknown" : share;
}

/** The threads that these requests need, if the room has them all. Else 0. */
export function fittingDemandOf(needs: readonly Need[], room: Room): number {
  const demand = needs.reduce((sum, need) => sum + threadsFor(need, room.nodes), 0);
  return demand <= freeIn(room) || needs.every((need) => need.includes(undefined)) ? demand : 0;
}

/** Under a limit on the number of searches, nothing waits for threads, but each still leaves the reserve alone. */
export function shareUnderLimit(
  need: Need,
  limit: number,
  pool: SearchPool | undefined,
  holders: ReadonlySet<Holder>,
): Share {
  const searches = Math.max(1, Math.min(need.length, limit - searchesOf(holders)));
  if (!pool) return { searches, shardsAtOnce: undefined, threads: 0 };
  const capacity = pool.threads - pool.reserve;
  const free = Math.max((capacity - threadsOf(holders, () => true)) / searches, capacity / limit);
  const each = shareOf(need.slice(0, 1), pool.nodes, Math.floor(free)) ?? leastShare(need, pool.nodes);
  return { ...each, searches, threads: searches * each.threads };
}

export function searchesOf(holders: Iterable<Holder>): number {
  let searches = 0;
  for (const holder of holders) if (!holder.isProbe) searches += holder.searches;
  return searches;
}
