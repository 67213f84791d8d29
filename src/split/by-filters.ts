import { shardSizeOf } from "../estimate/tree/shapes.ts";
import type { Aggregation } from "../estimate/tree/tree.ts";
import { asList, asObject, asString, type Json, type JsonObject } from "../search/json.ts";
import { Gathering } from "./gathering.ts";
import {
  childrenInPieces,
  costOf,
  definitionsOf,
  fillBucket,
  giveUp,
  type Job,
  type Place,
  rankingOf,
  readsWholeShards,
  run,
  type Splitting,
  Stride,
  selects,
  variantOf,
} from "./job.ts";
import { bucketsOf, keyOf, namedBucketsOf, resultIn, weightOf } from "./results.ts";

/** The engine tries every filter on every document. */
const MOST_FILTERS = 200;
const MOST_SHARD_SIZE = 50_000;
const BYTES_PER_KEY = 300;
const COUNTS = "bucketguard-counts";

/** The query for the documents of the bucket at `position`. */
type FilterMaker = (params: JsonObject, buckets: JsonObject[], position: number) => Json;

const termOf = ({ field }: JsonObject, key: Json | undefined): Json => ({ term: { [String(field)]: key } });

function tileOf({ field }: JsonObject, key: string): Json {
  const [zoom = 0, x = 0, y = 0] = key.split("/").map(Number);
  const longitude = (column: number): number => (360 * column) / 2 ** zoom - 180;
  const latitude = (row: number): number =>
    (180 / Math.PI) * Math.atan(Math.sinh(Math.PI * (1 - (2 * row) / 2 ** zoom)));
  const box = { left: longitude(x), right: longitude(x + 1), top: latitude(y), bottom: latitude(y + 1) };
  return { geo_bounding_box: { [String(field)]: box } };
}

const FILTERS: Record<string, FilterMaker | undefined> = {
  auto_date_histogram: ({ field }, buckets, at) => ({
    range: { [String(field)]: { gte: buckets[at]?.key, lt: buckets[at + 1]?.key, format: "epoch_millis" } },
  }),
  multi_terms: ({ terms }, buckets, at) => ({
    bool: { filter: asList(terms).map((source, part) => termOf(asObject(source), asList(buckets[at]?.key)[part])) },
  }),
  significant_terms: (params, buckets, at) => termOf(params, buckets[at]?.key),
  geotile_grid: (params, buckets, at) => tileOf(params, asString(buckets[at]?.key) ?? ""),
};

/** It reads the shards that have the bucket above it, and every shard has a filter's bucket. */
const readsBackground = (node: Aggregation): boolean => readsWholeShards(node) || node.children.some(readsBackground);

export const hasFilters = ({ type, params, children }: Aggregation): boolean =>
  FILTERS[type] !== undefined &&
  children.length > 0 &&
  !children.some(readsBackground) &&
  !/"(?:script|missing)"/.test(JSON.stringify(params));

/** A filter counts on every shard. The root's counts agree only if no shard has left a winner out of its answer. */
function* rootAlone(node: Aggregation, place: Place, job: Job): Splitting<JsonObject> {
  const { shape, params } = node;
  const ask = (shard_size: Json | undefined) =>
    run(place, { [node.name]: variantOf(node, job.tree, { ...params, shard_size }, rankingOf(node)) });
  const perKey = BYTES_PER_KEY + costOf(rankingOf(node), job).memory;
  const bearable = Math.min(MOST_SHARD_SIZE, Math.floor(job.pieceMemory / perKey / job.facts.shards));
  const mayRaise = shape.kind === "sized" && shape.sizeKey === "size" && bearable > shardSizeOf(shape);
  return (mayRaise ? yield* ask(bearable) : undefined) ?? (yield* ask(params.shard_size)) ?? giveUp();
}

/**
 * For a root that cannot be asked for some of its keys: it runs alone, and a filter then stands for each of its
 * buckets. A filter that finds another number of documents than the bucket had is no stand-in, and ends the split.
 */
export function* splitByFilters(node: Aggregation, place: Place, job: Job): Splitting<JsonObject> {
  const holder = yield* rootAlone(node, place, job);
  const result = resultIn(holder, node.name);
  const listed = bucketsOf(result);
  const filters = listed.map(
    (_, at) => [String(at), FILTERS[node.type]?.(node.params, listed, at) ?? giveUp()] as const,
  );
  const [stride, gathering] = [new Stride(node, job), new Gathering(node, job, undefined)];
  const aggs = definitionsOf(childrenInPieces(node), job.tree);
  const standingIn = (position: string, bucket: JsonObject): JsonObject => {
    const own = listed[Number(position)];
    return own?.doc_count === bucket.doc_count ? { ...own, ...bucket } : giveUp();
  };

  for (let at = 0; at < listed.length; ) {
    const batch = filters.slice(at, at + Math.min(MOST_FILTERS, stride.buckets));
    const definition = { filters: { filters: Object.fromEntries(batch) } };
    // A selector may drop the very bucket that would show a filter to be no stand-in.
    const counts = selects(node) ? { [COUNTS]: definition } : {};
    const given = yield* run(place, { ...counts, [node.name]: { ...definition, aggs } });
    if (!given && batch.length > 1) {
      stride.failed(batch.length);
      continue;
    }
    if (given) {
      for (const [position, bucket] of namedBucketsOf(resultIn(given, COUNTS))) standingIn(position, bucket);
      const buckets = namedBucketsOf(resultIn(given, node.name)).map((named) => standingIn(...named));
      gathering.add(buckets.length === batch.length || selects(node) ? buckets : giveUp());
      stride.fitted(batch.length, weightOf(buckets));
    } else {
      const wrapper = { name: node.name, definition, pick: (inner: JsonObject) => bucketsOf(inner)[0] };
      const bucket = yield* fillBucket(node, wrapper, place, job);
      if (bucket) gathering.add([standingIn(String(at), bucket)], 1);
    }
    at += batch.length;
  }
  return { [keyOf(holder, node.name) ?? giveUp()]: { ...result, buckets: gathering.joined() } };
}
