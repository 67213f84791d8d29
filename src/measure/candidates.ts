import type { Counting } from "../estimate/count/counting.ts";
import { countingOf } from "../estimate/count/counting.ts";
import { levelOf } from "../estimate/count/level.ts";
import { countsLosers } from "../estimate/count/overhead.ts";
import { TOP } from "../estimate/count/parents.ts";
import { fits } from "../estimate/estimate.ts";
import type { Additions, Facts } from "../estimate/facts.ts";
import { withFacts } from "../estimate/facts.ts";
import { type Sized, shardSizeOf } from "../estimate/tree/shapes.ts";
import type { Shapes, Tree } from "../estimate/tree/tree.ts";
import { type Aggregation, lineage, shapeOf } from "../estimate/tree/tree.ts";
import { resolveSearch } from "../search/catalog.ts";
import type { Context } from "../search/context.ts";
import { asList, asObject, type Json, type JsonObject, stringify } from "../search/json.ts";
import { costOfProbe } from "./budget.ts";
import { isChooser } from "./fields.ts";
import { bucketsOf, leadsToBuckets, type Plan, type Planned, writePlan } from "./plan.ts";
import type { Lesson, Measurement, Probing } from "./probe.ts";
import { ask, child, type Probe, probeOf, readReply, UnusableReply } from "./probe.ts";

const MOST_SHARDS_PER_INDEX = 16;

/**
 * Shards × `shard_size` terms could reach the coordinating node, but shards that hold like data send nearly the same
 * ones. No search shows them, so this asks each shard for its own list. Together the probes read the data once.
 */
export function probeCandidates(tree: Tree, facts: Facts, shapes: Shapes, context: Context): Probe<ShardKeys>[] {
  const { search } = tree;
  const { policy, cluster, now } = context;
  if (search.body.pit !== undefined || search.params.get("preference")?.startsWith("_")) return [];
  // Every index answers the first probe, and at worst each shard is an index of its own.
  const listed = cluster.catalog && resolveSearch(cluster.catalog, search);
  const indices = Math.min(facts.shards, listed?.shards === undefined ? Infinity : listed.indices.length);
  const plan = new Map<Aggregation, Planned>();
  const nodes: Aggregation[] = [];
  for (const node of tree.all) {
    const shape = shapeOf(node, shapes);
    if (shape.kind !== "sized" || !isWorthListing(node, shape, countingOf(facts, shapes))) continue;
    const size = shardSizeOf(shape);
    const tried = new Map(plan);
    for (const above of lineage(node)) tried.set(above, shapeOf(above, shapes));
    tried.set(node, { ...shape, size, shardSize: size, minDocCount: Math.min(1, shape.minDocCount) });
    const totals = costOfProbe(tree, facts, now, writePlan(tree.roots, tried, false));
    if (!fits({ ...totals, cost: (totals.cost + 1) * indices }, policy)) continue;
    for (const [added, planned] of tried) plan.set(added, planned);
    nodes.push(node);
  }
  return nodes.length > 0 ? probeEachShard(tree, facts.shards, plan, nodes) : [];
}

function isWorthListing(node: Aggregation, shape: Sized, counting: Counting): boolean {
  if (shape.losers !== "by-engine" || !countsLosers(shape, counting.facts) || !node.children.some(leadsToBuckets))
    return false;
  const hasOneParent = lineage(node).every((above) => above === node || (isChooser(above) && above.type !== "global"));
  return hasOneParent && levelOf(node, TOP, "candidates", counting).all > shardSizeOf(shape);
}

interface ShardKeys {
  shards: number;
  keys: Map<Aggregation, Json[]>;
}

function probeEachShard(tree: Tree, shards: number, plan: Plan, nodes: Aggregation[]): Probe<ShardKeys>[] {
  const perIndex = { terms: { field: "_index", size: shards }, aggs: writePlan(tree.roots, plan, false) };
  return Array.from({ length: Math.min(shards, MOST_SHARDS_PER_INDEX) }, (_, shard) => {
    const probe = probeOf(tree.search, { perIndex }, (reply) => {
      const result = readReply(reply);
      const indices = asList(child(result.aggregations ?? {}, "perIndex").buckets).map(asObject);
      return { shards: result.shards, keys: new Map(nodes.map((node) => [node, keysOf(node, indices)])) };
    });
    probe.params.preference = `_shards:${shard}`;
    probe.params.filter_path += ",aggregations.**.key";
    return probe;
  });
}

/** Sends the shards' probes beside `others`. */
export function* withCandidates(
  given: Facts,
  probes: Probe<ShardKeys>[],
  others: Probe<Lesson>[],
): Probing<Measurement> {
  const readings = yield* ask<ShardKeys | Lesson>([...probes, ...others]);
  const answers = readings.filter((reading) => typeof reading === "object");
  const facts = readings.reduce((known, reading) => (typeof reading === "function" ? reading(known) : known), given);
  const isEveryShard =
    answers.length === probes.length && answers.reduce((sum, { shards }) => sum + shards, 0) >= facts.shards;
  const additions: Additions = [...((isEveryShard && answers[0]?.keys.keys()) || [])].map((node) => {
    const keys = answers.flatMap((answer) => answer.keys.get(node) ?? []);
    // Sorted, so that the next probe is the same whichever shard answered first.
    const distinct = [...new Map(keys.map((key) => [stringify(key), key]))].sort(([a], [b]) => (a < b ? -1 : 1));
    return [node, { candidates: distinct.map(([, key]) => key) }];
  });
  return { facts: withFacts(facts, additions), isWhole: readings.every(Boolean) };
}

function keysOf(node: Aggregation, indices: JsonObject[]): Json[] {
  const under = (parents: JsonObject[], each: Aggregation): JsonObject[] =>
    parents.flatMap((parent) => bucketsOf(each, child(parent, each.name)));
  return lineage(node)
    .reduce(under, indices)
    .map(({ key }) => {
      if (key === undefined) throw new UnusableReply("the answer lacks a key");
      return key;
    });
}
