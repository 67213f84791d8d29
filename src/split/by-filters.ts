import type { Aggregation } from "../estimate/tree/tree.ts";
import { asList, asObject, asString, type Json, type JsonObject } from "../search/json.ts";
import { hidesBuckets } from "./gathering.ts";
import {
  definitionsOf,
  giveUp,
  inside,
  type Job,
  type Place,
  rankingOf,
  readsWholeShards,
  run,
  type Splitting,
  Stride,
  variantOf,
} from "./job.ts";
import { bucketsOf, keyOf, resultIn, weightOf } from "./results.ts";

/** The engine tries every filter on every document. */
const MOST_FILTERS = 200;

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

/**
 * For a root that cannot be asked for some of its keys: it runs alone, and a filter then stands for each of its
 * buckets. A filter that finds another number of documents than the bucket had is no stand-in, and ends the split.
 */
export function* splitByFilters(node: Aggregation, place: Place, job: Job): Splitting<JsonObject> {
  const { children, params } = node;
  const holder = (yield* run(place, { [node.name]: variantOf(node, job.tree, params, rankingOf(node)) })) ?? giveUp();
  const result = resultIn(holder, node.name);
  const listed = bucketsOf(result);
  const filters = listed.map((_, at) => FILTERS[node.type]?.(params, listed, at) ?? giveUp());
  const stride = new Stride(node, job);
  const buckets: JsonObject[] = [];

  while (buckets.length < listed.length) {
    const batch = filters.slice(buckets.length, buckets.length + Math.min(MOST_FILTERS, stride.buckets));
    const definition = { filters: { filters: batch } };
    const given = yield* run(place, { [node.name]: { ...definition, aggs: definitionsOf(children, job.tree) } });
    if (!given && batch.length > 1) {
      stride.failed(batch.length);
      continue;
    }
    const wrapper = { name: node.name, definition, pick: (inner: JsonObject) => bucketsOf(inner)[0] };
    const filled = given ? bucketsOf(resultIn(given, node.name)) : [yield* job.fill(inside(place, wrapper), children)];
    job.keep(given ? weightOf(filled) : 1);
    if (given && !hidesBuckets(node)) stride.fitted(batch.length, weightOf(filled));
    for (const bucket of filled.length === batch.length ? filled : giveUp()) {
      const own = listed[buckets.length];
      buckets.push(own?.doc_count === bucket.doc_count ? { ...own, ...bucket } : giveUp());
    }
  }
  return { [keyOf(holder, node.name) ?? giveUp()]: { ...result, buckets } };
}
