import { type Facts, factsOn, withFacts, withSampled } from "../estimate/facts.ts";
import { mostKeys } from "../estimate/tree/keys.ts";
import { sourceOf } from "../estimate/tree/reader.ts";
import { hasBuckets } from "../estimate/tree/shapes.ts";
import { type Aggregation, lineage, type Tree } from "../estimate/tree/tree.ts";
import { asList, asObject, type JsonObject } from "../search/json.ts";
import { probeFields } from "./fields.ts";
import { type Lesson, type Probe, readCount, readResult } from "./probe.ts";
import { lessonOf, noDocuments, probeOf, type Scope } from "./scope.ts";
import { bucketsIn, distinctOf, readValue, sourcesOf, sparseParamsOf, USUAL } from "./sources.ts";

// The probes whose answers are likely values, from which the heap is predicted.

const MOST_NODES = 8;
const [SAMPLED_PARENTS, MOST_BUCKETS, MOST_LISTED] = [50, 1000, 10_000];

/** A `composite` has the keys of its sources together, and an `hdr` grows with the range of its values. */
function sampledSourcesOf(node: Aggregation): JsonObject[] {
  const { type, shape, params } = node;
  if (shape.kind === "metric" && shape.sketch?.type === "hdr") return [sourceOf(params)];
  if (type !== "composite") return sourcesOf(node);
  const sources = asList(params.sources).flatMap((named) =>
    Object.entries(asObject(Object.values(asObject(named))[0])),
  );
  return sources.some(([kind]) => kind === "geotile_grid")
    ? []
    : sources.map(([, source]) => sourceOf(asObject(source)));
}

/** The documents in `scope`, and each field's values among them. */
export function probeSample(tree: Tree, scope: Scope, isSlice: boolean): Probe<Lesson>[] {
  // `global` would read whole indices for what is meant to be a slice.
  const all = tree.all.filter((node) => !isSlice || lineage(node).every(({ type }) => type !== "global"));
  return probeFields({ ...tree, all }, scope, "all", sampledSourcesOf).map((probe) => ({
    ...probe,
    read(reply) {
      const [lesson, { shards, aggregations }] = [probe.read(reply), readResult(reply)];
      const documents = readCount(asObject(aggregations?.documents).doc_count ?? 0);
      const teach = (facts: Facts): Facts => {
        const learned = lesson.teach({ ...facts, aggregations: new Map() });
        const sampled = all.map(
          (node) => [node, { sampled: { ...factsOn(node, facts).sampled, ...factsOn(node, learned) } }] as const,
        );
        const onShards = Math.max(1, shards);
        const scale = Math.max(1, (facts.sample?.shards ?? 1) / onShards);
        return withFacts({ ...facts, sample: { documents, shards: onShards, scale } }, sampled);
      };
      return { teach, isWhole: lesson.isWhole };
    },
  }));
}

/** The other indices may be far smaller than the one that was sampled. */
export function probeScale(scope: Scope): Probe<Lesson> {
  return probeOf(scope, { track_total_hits: true }, (reply) => {
    const documents = readCount(asObject(asObject(reply.hits).total).value);
    const teach = ({ sample, ...facts }: Facts): Facts => ({
      ...facts,
      sample: sample && { ...sample, scale: Math.min(sample.scale, Math.max(1, documents / sample.documents)) },
    });
    return { teach, isWhole: true };
  });
}

const sparse = (node: Aggregation): JsonObject => ({ [node.type]: sparseParamsOf(node) });

function sampledKeysOf(node: Aggregation, facts: Facts): number {
  const [{ shape }, { distinct = Infinity, span } = {}] = [node, factsOn(node, facts).sampled];
  if (shape.kind === "histogram") return span ? mostKeys(shape, span) : Infinity;
  return sourcesOf(node).length === 1 ? distinct : Infinity;
}

/** A host may be in one rack of many, and report on one day of many. Some parents, picked by hash, stand for all. */
export function probeKeysPerParent({ all }: Tree, scope: Scope, facts: Facts): Probe<Lesson>[] {
  const room = Math.min(MOST_LISTED, facts.engineLimit / 4);
  const nested = all.filter((node) => lineage(node).every(({ shape }) => hasBuckets(shape)) && node.parent);
  return nested.slice(0, MOST_NODES).flatMap((node) => {
    const parent = node.parent as Aggregation;
    const [keys, parents] = [sampledKeysOf(node, facts), sampledKeysOf(parent, facts)];
    const isHistogram = node.shape.kind === "histogram";
    const most = Math.floor(room / (isHistogram ? keys + 1 : 1));
    const isListed = parent.shape.kind === "histogram";
    if (!(keys > 1 && keys < Infinity && parents < Infinity && most >= 1)) return [];
    if (isListed && parents > Math.min(most, MOST_BUCKETS)) return [];
    const size = Math.min(SAMPLED_PARENTS, most);
    const include = { partition: 0, num_partitions: Math.max(1, Math.ceil(parents / size)) };
    const outer = isListed
      ? sparse(parent)
      : { terms: { ...sourcesOf(parent)[0], include, size, order: { _key: "asc" } } };
    const inner = isHistogram ? sparse(node) : distinctOf(sourcesOf(node)[0] ?? {}, USUAL);
    return lessonOf(scope, { outer: { ...outer, aggs: { inner } } }, ({ aggregations }) => {
      const counts = bucketsIn(aggregations, "outer").map((bucket) =>
        isHistogram ? bucketsIn(bucket, "inner").length : readValue(bucket, "inner"),
      );
      const keysPerParent = counts.reduce((sum, count) => sum + count, 0) / counts.length;
      return (known) => (counts.length > 0 ? withSampled(known, node, { keysPerParent }) : known);
    });
  });
}

const paddedIn = ({ all }: Tree): Aggregation[] =>
  all
    .filter(({ type, shape }) => type === "terms" && shape.kind === "sized" && shape.minDocCount === 0)
    .slice(0, MOST_NODES);

/** With no document to collect, the engine lists a keyword's terms from its dictionary, whatever the index's size. */
export function probeKeysInIndex(tree: Tree, facts: Facts): Probe<Lesson>[] {
  return paddedIn(tree).map((node) => {
    const { include, exclude } = node.params;
    const size = Math.min(MOST_LISTED, facts.engineLimit, node.shape.kind === "sized" ? node.shape.size : 1);
    const terms = { ...sourcesOf(node)[0], include, exclude, size, min_doc_count: 0, order: { _key: "asc" } };
    return lessonOf(noDocuments(tree.search), { every: { terms } }, ({ aggregations }) => {
      const keysInIndex = bucketsIn(aggregations, "every").length;
      return (known) => withSampled(known, node, { keysInIndex });
    });
  });
}
