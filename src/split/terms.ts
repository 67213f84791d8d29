import type { Sized } from "../estimate/tree/shapes.ts";
import type { Aggregation } from "../estimate/tree/tree.ts";
import { isNumberLiteral, type Json, type JsonObject } from "../search/json.ts";
import { isRuntimeField } from "../search/search.ts";
import { Gathering } from "./gathering.ts";
import {
  childrenInPieces,
  fillBucket,
  giveUp,
  type Job,
  type Place,
  run,
  type Splitting,
  Stride,
  selects,
  variantOf,
} from "./job.ts";
import type { Compare } from "./order.ts";
import { bucketsOf, digitsOf, resultIn, weightOf } from "./results.ts";
import { findWinners } from "./winners.ts";

/** The root alone finds the winners. Their children follow in batches, each narrowed to its own keys. */
export function* splitTerms(node: Aggregation, place: Place, job: Job): Splitting<JsonObject> {
  const shape = node.shape as Sized;
  const stride = new Stride(node, job);
  const isRankedOnly = childrenInPieces(node).every(({ name }) => shape.orderedBy.includes(name));
  let gathering: Gathering | undefined;
  let found = 0;

  function* gather(winners: JsonObject[], order: Compare | undefined): Splitting<void> {
    gathering ??= new Gathering(node, job, order);
    if (isRankedOnly) return gathering.add(winners);
    for (let at = 0; at < winners.length; ) {
      const batch = winners.slice(at, at + stride.buckets);
      const buckets = yield* childrenOf(batch, node, place, job);
      if (!buckets && batch.length > 1) {
        stride.failed(batch.length);
        continue;
      }
      const whole = buckets ?? (yield* splitWithin(batch[0] as JsonObject, node, place, job));
      gathering.add(whole, buckets ? weightOf(buckets) : whole.length);
      if (buckets) stride.fitted(batch.length, weightOf(buckets));
      // Every shard has now counted these terms, where the root alone may have missed some.
      const before = new Map(batch.map(({ key, doc_count }) => [key, Number(doc_count)]));
      for (const { key, doc_count } of whole) found += Number(doc_count) - (before.get(key) ?? 0);
      at += batch.length;
    }
    job.drop(winners.splice(0));
  }

  const { key, result, buckets, order } = yield* findWinners(
    node,
    shape,
    place,
    job,
    selects(node) ? gather : undefined,
  );
  yield* gather(buckets, order);
  const others = Math.max(0, Number(result.sum_other_doc_count) - found);
  return { [key]: { ...result, sum_other_doc_count: others, buckets: gathering?.joined() ?? [] } };
}

const DECIMAL_FORMAT = /[#0]/;

/** The parameters and the place with which the aggregation has exactly these keys. */
function onlyKeys(
  batch: JsonObject[],
  node: Aggregation,
  place: Place,
  { tree }: Job,
): { params: JsonObject; place: Place } {
  const { field, script, missing, format } = node.params;
  const [{ key, key_as_string: shown } = {}] = batch;
  const isDate =
    isNumberLiteral(key) &&
    shown !== undefined &&
    !/^(?:true|false)$/.test(String(shown)) &&
    !DECIMAL_FORMAT.test(String(format ?? ""));
  // `include` is read in the aggregation's format, which may round. So is a `missing` date.
  const keepsFormat = shown === undefined || (isDate ? missing !== undefined : format === undefined);
  const written = (bucket: JsonObject): Json =>
    keepsFormat ? (bucket.key_as_string ?? digitsOf(bucket.key)) : digitsOf(bucket.key);
  const include = batch.map((bucket) => (isNumberLiteral(bucket.key) ? written(bucket) : (bucket.key ?? null)));
  const params = {
    ...node.params,
    include,
    exclude: undefined,
    order: undefined,
    size: batch.length,
    shard_size: undefined,
    shard_min_doc_count: undefined,
    format: keepsFormat ? format : isDate ? "epoch_millis" : undefined,
  };
  const isIndexed =
    script === undefined && missing === undefined && !isDate && !isRuntimeField(tree.search, String(field));
  const filters =
    place.mayFilterQuery && isIndexed ? [...place.filters, { terms: { [String(field)]: include } }] : place.filters;
  return { params, place: { ...place, filters } };
}

const asShown = (winner: JsonObject, bucket: JsonObject): JsonObject =>
  winner.key_as_string === undefined ? bucket : { ...bucket, key_as_string: winner.key_as_string };

/** In the order of `batch`. Undefined where the piece was too large. */
function* childrenOf(
  batch: JsonObject[],
  node: Aggregation,
  place: Place,
  job: Job,
): Splitting<JsonObject[] | undefined> {
  const only = onlyKeys(batch, node, place, job);
  const holder = yield* run(only.place, {
    [node.name]: variantOf(node, job.tree, only.params, childrenInPieces(node)),
  });
  if (!holder) return undefined;
  const byKey = new Map(bucketsOf(resultIn(holder, node.name)).map((bucket) => [bucket.key, bucket]));
  const mayDrop = node.children.some(({ type }) => type === "bucket_selector");
  return batch.flatMap((winner) => {
    const bucket = byKey.get(winner.key);
    return bucket ? [asShown(winner, bucket)] : mayDrop ? [] : giveUp();
  });
}

/** For one term whose children are too large for any piece. */
function* splitWithin(winner: JsonObject, node: Aggregation, place: Place, job: Job): Splitting<JsonObject[]> {
  const only = onlyKeys([winner], node, place, job);
  const wrapper = {
    name: node.name,
    definition: { terms: only.params },
    pick: (result: JsonObject) => bucketsOf(result)[0],
  };
  const bucket = yield* fillBucket(node, wrapper, only.place, job);
  return bucket ? [asShown(winner, bucket)] : [];
}
