import type { SearchNode } from "../../search/context.ts";
import { asList, asObject, type JsonObject } from "../../search/json.ts";

/** One thread is not enough, as a quick search's reduce takes one too. */
const RESERVE_PER_NODE = 2;
/** A pool that is still growing is taken to have this many threads beyond those that it shows. */
const UNSTARTED_THREADS = 5;

/** A `search` thread waits while these pools work on the slices of its shard, so the two are not added up. */
const SLICE_POOLS = ["search_worker", "index_searcher"];
const STATEMENT_POOLS = ["esql_worker", "sql-worker"];

/** The hottest comes first. OpenSearch's `search` and `warm` nodes hold replicas and searchable snapshots. */
export const NODE_TIERS = [
  "data",
  "data_hot",
  "data_content",
  "search",
  "data_warm",
  "warm",
  "data_cold",
  "data_frozen",
];

export interface PoolReport {
  nodes: readonly SearchNode[];
  /** This counts the tasks that run or are queued on each node. A node that did not answer has no entry. */
  busy: ReadonlyMap<string, number>;
}

const REPORTED = [
  "_nodes.failed",
  "nodes.*.roles",
  ...["search", ...SLICE_POOLS, ...STATEMENT_POOLS].map((pool) => `nodes.*.thread_pool.${pool}`),
];

/** Without the `timeout`, one node that does not answer would hold up the whole report. */
export const POOL_REPORT_PATH = `/_nodes/stats/thread_pool?timeout=1s&filter_path=${REPORTED}`;

const tierOf = ({ roles = ["data"] }: JsonObject): string | undefined =>
  NODE_TIERS.find((tier) => asList(roles).includes(tier));

export const dataNodesOf = ({ nodes }: JsonObject): [id: string, node: JsonObject][] =>
  Object.entries(asObject(nodes)).flatMap(([id, node]) => (tierOf(asObject(node)) ? [[id, asObject(node)]] : []));

const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && Number(value) >= 0;

/** Gives the nodes that hold data in the order of their ids, or undefined where the reply does not tell. */
export function readSearchNodes(reply: JsonObject): SearchNode[] | undefined {
  const nodes: SearchNode[] = [];
  for (const [id, node] of dataNodesOf(reply)) {
    const { threads: started, completed, active, queue } = asObject(asObject(node.thread_pool).search);
    if (!isCount(started)) return undefined;
    // A pool starts a thread for each task until it is full. Its size takes another privilege to read.
    const isGrowing = started === 0 || (queue === 0 && Number(completed) + Number(active) === started);
    const threads = started + (isGrowing ? UNSTARTED_THREADS : 0);
    nodes.push({ id, tier: tierOf(node) as string, threads, reserve: Math.min(RESERVE_PER_NODE, threads - 1) });
  }
  return nodes.length > 0 ? nodes.sort(byId) : undefined;
}

const byId = (a: SearchNode, b: SearchNode): number => (a.id < b.id ? -1 : 1);

/** Where some node did not answer, the `known` nodes that the reply lacks stay in the report. */
export function readPoolReport(reply: JsonObject, known: readonly SearchNode[] = []): PoolReport | undefined {
  const nodes = readSearchNodes(reply);
  const busy = new Map<string, number>();
  for (const [id, node] of dataNodesOf(reply)) {
    const tasksIn = (pool: string): number | undefined => {
      const { active, queue } = asObject(asObject(node.thread_pool)[pool]);
      return isCount(active) && isCount(queue) ? active + queue : undefined;
    };
    const sumOf = (pools: string[]): number => pools.reduce((sum, pool) => sum + (tasksIn(pool) ?? 0), 0);
    const shards = tasksIn("search");
    if (shards === undefined) return undefined;
    busy.set(id, Math.max(shards, sumOf(SLICE_POOLS)) + sumOf(STATEMENT_POOLS));
  }
  const silent = Number(asObject(reply._nodes).failed) > 0 ? known.filter(({ id }) => !busy.has(id)) : [];
  return nodes && { nodes: [...nodes, ...silent].sort(byId), busy };
}
