import { type Estimate, estimate } from "../estimate/estimate.ts";
import { type Additions, type Facts, factsOn, withFacts } from "../estimate/facts.ts";
import { type Aggregation, readTree, type Tree } from "../estimate/tree/tree.ts";
import type { JsonObject } from "../search/json.ts";

/** A probe is held to the budget like any search, with what is known by now of the aggregations that it runs. */
export function costOfProbe({ search, roots }: Tree, facts: Facts, now: number, aggs: JsonObject): Estimate {
  const planned = readTree({ ...search, body: { ...search.body, aggregations: undefined, aggs } }, now, Infinity);
  return estimate(planned, withFacts(facts, shared(roots, planned.roots, facts)));
}

function shared(from: readonly Aggregation[], to: readonly Aggregation[], facts: Facts): Additions {
  const byName = new Map(from.map((node) => [node.name, node]));
  return to.flatMap((node): Additions => {
    const original = byName.get(node.name);
    if (!original) return [];
    // The candidates depend on `shard_size`, which the probe may have raised.
    const own = { ...factsOn(original, facts), candidates: undefined };
    return [[node, own], ...shared(original.children, node.children, facts)];
  });
}
