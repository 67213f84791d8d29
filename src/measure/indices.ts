import { SURVIVABLE_BUCKETS } from "../estimate/classification.ts";
import { type Facts, factsOn, withFacts } from "../estimate/facts.ts";
import type { Histogram } from "../estimate/tree/shapes.ts";
import { type Aggregation, lineage, type Tree } from "../estimate/tree/tree.ts";
import { asObject, type Json, type JsonObject } from "../search/json.ts";
import { MAX_INT, toNumber } from "../search/numbers.ts";
import { NOTHING } from "../search/spans.ts";
import { HOUR } from "../search/units.ts";
import { type Lesson, type Probe, readCount, readResult } from "./probe.ts";
import { lessonOf, noDocuments, probeOf, wholeIndices } from "./scope.ts";
import { bucketsIn, indexedField, readSpan, spanOf } from "./sources.ts";
import { windowOf } from "./window.ts";

// Facts about whole indices. They hold under any filter, so one reply serves many searches.

const MOST_FIELDS = 8;
const MOST_TERMS = 2000;

interface OpenHistogram {
  node: Aggregation;
  shape: Histogram;
  field: string;
}

function openHistograms({ all, search }: Tree, facts: Facts): OpenHistogram[] {
  return all
    .flatMap((node) => {
      const { shape } = node;
      const field = shape.kind === "histogram" && !factsOn(node, facts).span ? indexedField(node, search) : undefined;
      const isOpen = shape.kind === "histogram" && (shape.span.max - shape.span.min === Infinity || !shape.isDate);
      return field !== undefined && isOpen ? [{ node, shape, field }] : [];
    })
    .slice(0, MOST_FIELDS);
}

/** With no query, the engine reads a minimum and a maximum off the index, whatever its size. */
export function probeSpans(tree: Tree, facts: Facts, tierFilters: Json[], now: number): Probe<Lesson>[] {
  return openHistograms(tree, facts).map(({ node, shape, field }) => {
    // Where only the end is open, asking for the future alone lets the engine skip the old indices.
    const since = shape.isDate && shape.span.min > -Infinity ? Math.floor(now / HOUR) * HOUR : undefined;
    const future = since === undefined ? [] : [{ range: { [field]: { gte: since, format: "epoch_millis" } } }];
    return lessonOf(
      wholeIndices(tree.search, [...tierFilters, ...future]),
      spanOf({ field }, ""),
      ({ aggregations }) => {
        const found = aggregations ? readSpan(aggregations, "") : NOTHING;
        const span = since === undefined ? found : { min: -Infinity, max: Math.max(found.max, now) };
        return (known) => withFacts(known, [[node, { span }]]);
      },
    );
  });
}

/** In buckets to either side. Each that holds replaces the one before it. */
const REACHES = [0.4 * SURVIVABLE_BUCKETS, 4000, 400, 40];

/** A field of a range type has no minimum, but the engine can tell that none of its values lies far out. */
export function probeOutliers(tree: Tree, facts: Facts, tierFilters: Json[], now: number): Probe<Lesson>[] {
  const tries = openHistograms(tree, facts).flatMap((open) => REACHES.map((buckets) => ({ ...open, buckets })));
  return tries.map(({ node, shape, field, buckets }) => {
    const reach = Math.floor(buckets * shape.interval.width);
    const middle = Math.floor(now / HOUR) * HOUR;
    const span = shape.isDate
      ? { min: Math.max(0, middle - reach), max: middle + Math.min(reach, middle) }
      : { min: -Math.min(reach, MAX_INT - 1), max: Math.min(reach, MAX_INT - 1) };
    const format = shape.isDate ? "epoch_millis" : undefined;
    const should = [
      { lt: span.min, format },
      { gt: span.max, format },
    ].map((side) => ({ range: { [field]: side } }));
    const scope = wholeIndices(tree.search, [...tierFilters, { bool: { should } }]);
    return probeOf(scope, { track_total_hits: 1 }, (reply) => {
      const isNear = readCount(asObject(asObject(reply.hits).total).value) === 0;
      return {
        teach: (known) => withFacts(known, isNear ? [[node, { span }]] : []),
        isWhole: readResult(reply).isWhole,
      };
    });
  });
}

/** A `date_range` reads its ends as `extended_bounds` does, by the field's own format, and returns them as numbers. */
export function probeBounds({ all, search }: Tree): Probe<Lesson>[] {
  const unread = all.filter(({ shape }) => shape.kind === "histogram" && shape.hasUnreadBounds);
  return unread.slice(0, MOST_FIELDS).map((node) => {
    const { field, format, time_zone, extended_bounds } = node.params;
    const given = Array.isArray(extended_bounds)
      ? { min: extended_bounds[0], max: extended_bounds[1] }
      : asObject(extended_bounds);
    const ends = (["min", "max"] as const).filter((end) => typeof given[end] === "string");
    const ranges = ends.map((key) => ({ key, from: given[key] }));
    return lessonOf(
      noDocuments(search),
      { ends: { date_range: { field, format, time_zone, ranges } } },
      ({ aggregations }) => {
        const { offset, extendedBounds } = node.shape as Histogram;
        const read = (end: "min" | "max"): number => {
          const from = toNumber(bucketsIn(aggregations, "ends").find(({ key }) => key === end)?.from);
          return from === undefined ? extendedBounds[end] : from + offset;
        };
        const known = { extendedBounds: { min: read("min"), max: read("max") } };
        return (facts) => withFacts(facts, [[node, known]]);
      },
    );
  });
}

/** Lists the fields that a slice has shown to be small, in the hours that the search's window touches. */
export function probeSmallFields(tree: Tree, facts: Facts, tierFilters: Json[], now: number): Probe<Lesson>[] {
  const size = Math.min(MOST_TERMS, facts.engineLimit);
  const window = windowOf(tree.search, now);
  const hours: JsonObject[] = [];
  if (window)
    hours.push({
      range: {
        [window.field]: {
          gte: Math.floor(window.min / HOUR) * HOUR,
          lt: window.isOpen ? undefined : (Math.floor(window.max / HOUR) + 1) * HOUR,
          format: "epoch_millis",
        },
      },
    });
  const small = tree.all.flatMap((node) => {
    const { seen, distinct } = factsOn(node, facts);
    const isSmall = node.shape.kind === "sized" && distinct === undefined && seen && seen.distinct < size / 2;
    const field =
      isSmall && lineage(node).every(({ type }) => type !== "global") ? indexedField(node, tree.search) : undefined;
    return field === undefined ? [] : [{ node, field }];
  });
  return small.slice(0, MOST_FIELDS).map(({ node, field }) => {
    const aggs = { every: { terms: { field, size, shard_size: size } } };
    return lessonOf(wholeIndices(tree.search, [...tierFilters, ...hours]), aggs, ({ aggregations }) => {
      const { length } = bucketsIn(aggregations, "every");
      return (known) => withFacts(known, length < size ? [[node, { distinct: length }]] : []);
    });
  });
}
