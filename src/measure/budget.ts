import { type Totals, totalsOf } from "../estimate/estimate.ts";
import type { Knowledge } from "../estimate/knowledge.ts";
import { type Aggregation, readTree, type Tree } from "../estimate/tree/tree.ts";
import type { Context } from "../search/context.ts";
import type { JsonObject } from "../search/json.ts";
import type { Search } from "../search/search.ts";

/** A search that is being measured. */
export interface Subject extends Context {
  search: Search;
  tree: Tree;
  knowledge: Knowledge;
}

/** A measurement is held to the budget like any search, with what is known by now of the aggregations that it runs. */
export function costOfProbe({ search, tree, knowledge, now }: Subject, aggs: JsonObject): Totals {
  const planned = readTree({ ...search, body: { ...search.body, aggregations: undefined, aggs } }, now, Infinity);
  shareMeasurements(tree.roots, planned.roots);
  return totalsOf(planned.roots, knowledge);
}

function shareMeasurements(from: readonly Aggregation[], to: readonly Aggregation[]): void {
  const byName = new Map(from.map((node) => [node.name, node]));
  for (const node of to) {
    const original = byName.get(node.name);
    if (!original) continue;
    // The candidates depend on `shard_size`, which the measurement may have raised.
    Object.assign(node.measured, original.measured, { candidates: undefined });
    shareMeasurements(original.children, node.children);
  }
}
