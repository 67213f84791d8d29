import { asObject, type JsonObject } from "../../search/json.ts";
import { dataNodesOf, readPoolReport } from "./search-pool.ts";

export interface HeapReport {
  /** The search threads have a shard request for each node, or more. */
  isBusy: boolean;
  /** Of the parent circuit breaker's limit, on the fullest node. */
  usedShare: number;
}

export const HEAP_REPORT_PATH =
  "/_nodes/stats/breaker,thread_pool?timeout=1s&filter_path=nodes.*.roles,nodes.*.thread_pool.search,nodes.*.breakers.parent";

export function readHeapReport(reply: JsonObject): HeapReport | undefined {
  const pool = readPoolReport(reply);
  const shares = dataNodesOf(reply).map(({ breakers }) => {
    const { estimated_size_in_bytes: used, limit_size_in_bytes: limit } = asObject(asObject(breakers).parent);
    return Number(used) / Number(limit) || 0;
  });
  return pool && { isBusy: pool.busy >= pool.nodes, usedShare: Math.max(...shares) };
}
