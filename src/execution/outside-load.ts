import type { PoolReport } from "../cluster/facts/search-pool.ts";
import type { SearchNode } from "../search/context.ts";
import { sumOf } from "../search/lists.ts";
import { NODES_PER_SHORTFALL, threadsByNode } from "./room.ts";
import { busyOn, type Spread } from "./spread.ts";
import { type Grant, isQuick } from "./ticket.ts";

/** Work that is not the guard's own has filled a node, or a tier, by itself since this time. */
export interface OutsideLoad {
  tasks: number;
  since: number;
}

/**
 * A search that was never seen to end may be far wider than the guard thinks, and would then look like others' work.
 * So such searches are taken at their widest, until the outside load is proved and one has bypassed the queue.
 */
export function othersTasksIn(report: PoolReport, grants: readonly Grant[]): (node: SearchNode) => number {
  const isProved = grants.some(({ lane }) => lane === "bypass");
  const isKnown = ({ ticket }: Grant): boolean => isProved || isQuick(ticket.speed);
  const own = threadsByNode(grants.filter(isKnown));
  const widest = sumOf(grants, (grant) =>
    isKnown(grant) ? 0 : grant.concurrency.searches * grant.concurrency.shardsAtOnce,
  );
  return (node) => busyOn(node, report) - (own.get(node.id) ?? 0) - widest;
}

export function outsideLoadsIn(
  report: PoolReport,
  grants: readonly Grant[],
  earlier: ReadonlyMap<string, OutsideLoad> | undefined,
  now: number,
): Map<string, OutsideLoad> {
  const othersOn = othersTasksIn(report, grants);
  const loads = new Map<string, OutsideLoad>();
  for (const node of report.nodes) {
    const tasks = othersOn(node);
    if (tasks >= node.threads) loads.set(node.id, { tasks, since: earlier?.get(node.id)?.since ?? now });
  }
  return loads;
}

/** Gives undefined where each tier of the search has enough nodes that others do not fill. */
export function outsideLoadOn({ tiers }: Spread, loads: ReadonlyMap<string, OutsideLoad>): OutsideLoad | undefined {
  const filled = tiers.flatMap((nodes) => {
    const each = nodes.flatMap(({ id }) => loads.get(id) ?? []);
    return each.length > nodes.length / NODES_PER_SHORTFALL ? each : [];
  });
  if (filled.length === 0) return undefined;
  return { tasks: sumOf(filled, ({ tasks }) => tasks), since: Math.min(...filled.map(({ since }) => since)) };
}
