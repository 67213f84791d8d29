import type { SearchPool } from "../../search/context.ts";
import { asList, asObject, type JsonObject } from "../../search/json.ts";

/** One is not enough, as a light search's reduce takes a thread too. */
const RESERVE_PER_NODE = 2;
/** The threads that a pool which is still growing is taken to have beyond those it shows. */
const UNSTARTED_THREADS = 5;

export interface PoolReport extends SearchPool {
  /** Shard requests that are running or queued. */
  busy: number;
  queued: number;
}

/** `timeout` leaves out a node that does not answer, which would else hold up the whole report. */
export const POOL_REPORT_PATH =
  "/_nodes/stats/thread_pool?timeout=1s&filter_path=nodes.*.roles,nodes.*.thread_pool.search";

/** OpenSearch's `search` and `warm` nodes hold replicas and searchable snapshots. */
const holdsData = ({ roles }: JsonObject): boolean =>
  roles === undefined || asList(roles).some((role) => /^(data(_.+)?|search|warm)$/.test(String(role)));

export const dataNodesOf = ({ nodes }: JsonObject): JsonObject[] =>
  Object.values(asObject(nodes)).map(asObject).filter(holdsData);

const poolsOf = (reply: JsonObject): JsonObject[] =>
  dataNodesOf(reply).map(({ thread_pool }) => asObject(asObject(thread_pool).search));

const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && Number(value) >= 0;

/** Undefined where the reply does not tell. */
export function readSearchPool(reply: JsonObject): SearchPool | undefined {
  const pool = { nodes: 0, threads: 0, reserve: 0 };
  for (const { threads: started, completed, active, queue } of poolsOf(reply)) {
    if (!isCount(started)) return undefined;
    // A pool starts a thread for each task until it is full. Its size takes another privilege to read.
    const isGrowing = started === 0 || (queue === 0 && Number(completed) + Number(active) === started);
    const threads = started + (isGrowing ? UNSTARTED_THREADS : 0);
    pool.nodes++;
    pool.threads += threads;
    pool.reserve += Math.min(RESERVE_PER_NODE, threads - 1);
  }
  return pool.nodes > 0 ? pool : undefined;
}

export function readPoolReport(reply: JsonObject): PoolReport | undefined {
  const pool = readSearchPool(reply);
  let [busy, queued] = [0, 0];
  for (const { active, queue } of poolsOf(reply)) {
    if (!isCount(active) || !isCount(queue)) return undefined;
    busy += active + queue;
    queued += queue;
  }
  return pool && { ...pool, busy, queued };
}
