import { levelOf } from "../estimate/count/level.ts";
import { countsLosers } from "../estimate/count/overhead.ts";
import { TOP } from "../estimate/count/parents.ts";
import { type Sized, shardSizeOf } from "../estimate/tree/shapes.ts";
import { type Aggregation, lineage } from "../estimate/tree/tree.ts";
import { firstFinding } from "../guards/guards.ts";
import { resolveSearch } from "../search/catalog.ts";
import { asList, asObject, type Json, type JsonObject, stringify } from "../search/json.ts";
import { costOfProbe, type Subject } from "./budget.ts";
import { isChooser } from "./fields.ts";
import { bucketsOf, leadsToBuckets, type Plan, type Planned, writePlan } from "./plan.ts";
import { child, type Probe, probeOf, readReply, UnusableReply } from "./probe.ts";

const MOST_SHARDS_PER_INDEX = 16;

/**
 * Shards × `shard_size` terms could reach the coordinating node, but shards that hold like data send nearly the same
 * ones. No search shows them, so this asks each shard for its own list. Together the probes read the data once.
 */
export function probeCandidates(subject: Subject): Probe[] {
  const { search, tree, knowledge, policy, cluster } = subject;
  if (search.body.pit !== undefined || search.params.get("preference")?.startsWith("_")) return [];
  // Every index answers the first probe, and at worst each shard is an index of its own.
  const listed = cluster.catalog && resolveSearch(cluster.catalog, search);
  const indices = Math.min(knowledge.shards, listed?.shards === undefined ? Infinity : listed.indices.length);
  const plan = new Map<Aggregation, Planned>();
  const nodes: Aggregation[] = [];
  for (const node of tree.all) {
    const { shape } = node;
    if (shape.kind !== "sized" || !isWorthListing(node, shape, subject)) continue;
    const size = shardSizeOf(shape);
    const tried = new Map(plan);
    for (const above of lineage(node)) tried.set(above, above.shape);
    tried.set(node, { ...shape, size, shardSize: size, minDocCount: Math.min(1, shape.minDocCount) });
    const totals = costOfProbe(subject, writePlan(tree.roots, tried, false));
    if (firstFinding({ ...totals, cost: (totals.cost + 1) * indices }, policy)) continue;
    for (const [added, planned] of tried) plan.set(added, planned);
    nodes.push(node);
  }
  return nodes.length > 0 ? probeEachShard(subject, plan, nodes) : [];
}

function isWorthListing(node: Aggregation, shape: Sized, { knowledge }: Subject): boolean {
  if (shape.losers !== "by-engine" || !countsLosers(shape, knowledge) || !node.children.some(leadsToBuckets))
    return false;
  const hasOneParent = lineage(node).every((above) => above === node || (isChooser(above) && above.type !== "global"));
  return hasOneParent && levelOf(node, TOP, "candidates", knowledge).all > shardSizeOf(shape);
}

function probeEachShard({ search, tree, knowledge }: Subject, plan: Plan, nodes: Aggregation[]): Probe[] {
  const { shards } = knowledge;
  const perIndex = { terms: { field: "_index", size: shards }, aggs: writePlan(tree.roots, plan, false) };
  const answers = new Map<number, { shards: number; keys: Json[][] }>();
  const count = Math.min(shards, MOST_SHARDS_PER_INDEX);

  return Array.from({ length: count }, (_, shard) => {
    const probe = probeOf(search, { perIndex }, (reply) => {
      const reading = readReply(reply);
      const indices = asList(child(reading.aggregations ?? {}, "perIndex").buckets).map(asObject);
      answers.set(shard, { shards: reading.shards, keys: nodes.map((node) => keysOf(node, indices)) });
      const all = [...answers.values()];
      if (all.length < count || all.reduce((sum, answer) => sum + answer.shards, 0) < shards) return;
      nodes.forEach((node, position) => {
        const keys = all.flatMap((answer) => answer.keys[position] ?? []);
        // Sorted, so that the next probe is the same whichever shard answered first.
        const distinct = [...new Map(keys.map((key) => [stringify(key), key]))].sort(([a], [b]) => (a < b ? -1 : 1));
        node.measured.candidates = distinct.map(([, key]) => key);
      });
    });
    probe.params.preference = `_shards:${shard}`;
    probe.params.filter_path += ",aggregations.**.key";
    return probe;
  });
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
