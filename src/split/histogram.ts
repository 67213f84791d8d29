import { filledSpan } from "../estimate/count/histogram-level.ts";
import { type Facts, factsOn } from "../estimate/facts.ts";
import type { Histogram } from "../estimate/tree/shapes.ts";
import type { Aggregation } from "../estimate/tree/tree.ts";
import { asObject, isObject, type JsonObject } from "../search/json.ts";
import { toNumber } from "../search/numbers.ts";
import { hull, NOTHING, type Span } from "../search/spans.ts";
import { CLOCK_CHANGE } from "../search/zones.ts";
import { Gathering } from "./gathering.ts";
import {
  childrenInPieces,
  fillBucket,
  giveUp,
  type Job,
  narrowedTo,
  type Place,
  run,
  type Splitting,
  Stride,
  selects,
  variantOf,
} from "./job.ts";
import { byKey, orderOf } from "./order.ts";
import { allBut, bucketsOf, keyOf, resultIn, weightOf } from "./results.ts";

const BY_KEY = { _key: "asc" };

/** A range query must find its documents, and it must be plain where its empty buckets begin and end. */
export function canSplitHistogram(node: Aggregation, facts: Facts): boolean {
  const { source, hasUnreadBounds, hasHardBounds, minDocCount } = node.shape as Histogram;
  const { hard_bounds, extended_bounds } = node.params;
  const isClippedAlike =
    !hasHardBounds || minDocCount > 0 || JSON.stringify(hard_bounds) === JSON.stringify(extended_bounds);
  const isRead = !hasUnreadBounds || factsOn(node, facts).extendedBounds !== undefined;
  const isIndexed = typeof source.field === "string" && source.script === undefined && source.missing === undefined;
  return isIndexed && isRead && isClippedAlike && orderOf(node, BY_KEY, byKey) !== undefined;
}

/**
 * Ranges of whole buckets. A piece keeps the keys from `from` up to `to`, and reads one bucket further. So the ranges
 * need not know the calendar, and a document with several values counts in each piece for that piece's keys alone.
 */
export function* splitHistogram(node: Aggregation, place: Place, job: Job): Splitting<JsonObject> {
  const shape = node.shape as Histogram;
  const field = String(shape.source.field);
  const ends = (yield* run(place, { min: { min: { field } }, max: { max: { field } } })) ?? giveUp();
  const [min, max] = [resultIn(ends, "min"), resultIn(ends, "max")];
  const data =
    min.value === null ? NOTHING : { min: toNumber(min.value) ?? giveUp(), max: toNumber(max.value) ?? giveUp() };
  const extended = filledSpan(shape, factsOn(node, job.facts), NOTHING);
  const whole = shape.hasHardBounds && shape.minDocCount === 0 ? extended : hull(data, extended);
  const format = shape.isDate || min.value_as_string !== undefined ? "epoch_millis" : undefined;
  const reach = shape.interval.widest + (shape.isDate && !shape.zone?.isUniversal ? CLOCK_CHANGE : 0);

  /** The histogram over the keys from `from` up to `to`, each of which may be open. */
  function rangeOf(from: number, to: number): { params: JsonObject; place: Place } {
    const [gte, lt] = [from - shape.interval.width / 1e6, to + reach];
    const bounds = {
      gte: gte > data.min ? (format ? Math.floor(gte) : gte) : undefined,
      lt: lt <= data.max ? (format ? Math.ceil(lt) : lt) : undefined,
    };
    const isOpen = bounds.gte === undefined && bounds.lt === undefined;
    return {
      params: {
        ...node.params,
        order: undefined,
        extended_bounds: extensionOf(shape, extended, { min: from, max: to }, reach),
      },
      place: isOpen ? place : narrowedTo(place, { range: { [field]: { ...bounds, format } } }),
    };
  }

  const stride = new Stride(node, job);
  const gathering = new Gathering(
    node,
    job,
    node.params.order === undefined ? undefined : orderOf(node, BY_KEY, byKey),
  );
  const names = new Map<unknown, string>();
  let shell: JsonObject = {};
  for (let [from, start, sparseness] = [-Infinity, whole.min, 1]; from < Infinity; ) {
    const next = start + stride.buckets * sparseness * shape.interval.width;
    const to = next <= whole.max && next > start ? next : Infinity;
    const range = rangeOf(from, to);
    const askFor = (children: readonly Aggregation[]) =>
      run(range.place, { [node.name]: variantOf(node, job.tree, range.params, children) });
    const holder = yield* askFor(childrenInPieces(node));
    if (!holder && stride.buckets * sparseness > 1) {
      if (sparseness > 1) sparseness = 1;
      else stride.failed(stride.buckets);
      continue;
    }
    const given = holder ?? (yield* askFor([])) ?? giveUp();
    const result = resultIn(given, node.name);
    const isOwn = ({ key }: JsonObject): boolean =>
      (toNumber(key) ?? Number.NaN) >= from && (toNumber(key) ?? Number.NaN) < to;
    const buckets = bucketsOf(result).filter(isOwn);
    if (isObject(result.buckets))
      for (const [name, bucket] of Object.entries(result.buckets)) names.set(asObject(bucket).key, name);
    shell = { [keyOf(given, node.name) ?? giveUp()]: { ...result, buckets: isObject(result.buckets) ? {} : [] } };
    job.drop(allBut(bucketsOf(result), holder ? buckets : []));
    if (holder) gathering.add(buckets);
    for (const { key } of holder ? [] : buckets) {
      const pick = (inner: JsonObject): JsonObject | undefined => bucketsOf(inner).find((bucket) => bucket.key === key);
      const bucket = yield* fillBucket(
        node,
        { name: node.name, definition: { [node.type]: range.params }, pick },
        range.place,
        job,
      );
      if (bucket) gathering.add([bucket], 1);
    }
    if (holder) stride.fitted(stride.buckets, weightOf(buckets));
    // An outlier may lie billions of buckets away from the rest.
    sparseness = shape.minDocCount > 0 && bucketsOf(result).length === 0 && !selects(node) ? 8 * sparseness : 1;
    [from, start] = [to, to];
  }

  const joined = gathering.joined();
  const [[key, result] = giveUp()] = Object.entries(shell);
  const buckets = isObject(asObject(result).buckets)
    ? Object.fromEntries(joined.map((bucket) => [names.get(bucket.key), bucket]))
    : joined;
  return { [key]: { ...asObject(result), buckets } };
}

/** Between two pieces every gap is inside the whole histogram. At its two ends, the caller's own bounds decide. */
function extensionOf(shape: Histogram, extended: Span, keys: Span, reach: number): JsonObject | undefined {
  if (shape.minDocCount > 0) return undefined;
  const shift = shape.isDate ? shape.offset : 0;
  const limits = shape.hasHardBounds ? extended : { min: -Infinity, max: Infinity };
  const min =
    keys.min > -Infinity ? Math.max(keys.min - reach, limits.min) : extended.min <= keys.max ? extended.min : undefined;
  const max =
    keys.max < Infinity ? Math.min(keys.max + reach, limits.max) : extended.max >= keys.min ? extended.max : undefined;
  const written = (end: number | undefined): number | undefined =>
    end === undefined || !Number.isFinite(end) ? undefined : shape.isDate ? Math.round(end - shift) : end;
  const bounds = { min: written(min), max: written(max) };
  return bounds.min === undefined && bounds.max === undefined ? undefined : bounds;
}
