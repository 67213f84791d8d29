import type { Additions, FieldFacts } from "../estimate/facts.ts";
import { withFacts } from "../estimate/facts.ts";
import { widthOf } from "../estimate/tree/keys.ts";
import { type Aggregation, lineage, type Tree } from "../estimate/tree/tree.ts";
import { asList, asObject, type JsonObject, stringify } from "../search/json.ts";
import { times } from "../search/numbers.ts";
import { EVERYTHING, NOTHING } from "../search/spans.ts";
import type { Lesson } from "./probe.ts";
import { child, DOCUMENTS, OWN_NAME, type Probe, probeOf, readCount, readReply } from "./probe.ts";
import {
  distinctOf,
  FINE,
  followsTime,
  readDistinct,
  readSpan,
  readValue,
  sourcesOf,
  spanOf,
  USUAL,
  valueCountOf,
} from "./sources.ts";

/** Each source takes a sketch on every shard, so a search of many gets coarser counts, and then none. */
const MOST_FINE_NODES = 16;
const MOST_NODES = 500;
const LARGEST_INDICES = 10;

const NO_DOCUMENTS: FieldFacts = {
  distinct: { atLeast: 0, atMost: 0 },
  values: 0,
  valuesPerDocument: 0,
  isComplete: false,
  span: NOTHING,
  widestIndex: 0,
  isExact: true,
};

/** It chooses documents the same way under every bucket above it, so one count under it covers them all. */
export const isChooser = ({ shape }: Aggregation): boolean => shape.kind === "single" && shape.documents !== "sample";

const choosersOf = (node: Aggregation): Aggregation[] => lineage(node).filter(isChooser);

/** The first measurement: each field's distinct values, number of values, minimum and maximum, and the shards. */
export function probeFields({ search, all }: Tree): Probe<Lesson> {
  const nodes = all.filter((node) => sourcesOf(node).length > 0).slice(0, MOST_NODES);
  const precision = nodes.length <= MOST_FINE_NODES ? FINE : USUAL;
  const names = new Map<unknown, string>();
  const nameOf = (thing: unknown): string =>
    names.get(thing) ?? (names.set(thing, `n${names.size}`).get(thing) as string);

  const aggs: JsonObject = {};
  for (const node of nodes) {
    let holder = aggs;
    for (const chooser of choosersOf(node)) {
      const name = nameOf(chooser);
      holder[name] ??= { [chooser.type]: chooser.params, aggs: { ...DOCUMENTS } };
      holder = asObject(asObject(holder[name]).aggs);
    }
    for (const source of sourcesOf(node)) {
      const name = nameOf(stringify(source));
      holder[`${name}values`] = valueCountOf(source);
      if (node.shape.kind === "metric") continue;
      // `missing` takes no script.
      if (source.script === undefined && source.missing === undefined)
        holder[`${name}missing`] = { missing: { field: source.field } };
      if (node.shape.kind === "histogram" || followsTime(node)) Object.assign(holder, spanOf(source, name));
      if (followsTime(node))
        holder[`${name}indices`] = { terms: { field: "_index", size: LARGEST_INDICES }, aggs: spanOf(source, name) };
      if (node.shape.kind === "sized") holder[`${name}distinct`] = distinctOf(source, precision);
    }
  }

  function readFacts(node: Aggregation, aggregations: JsonObject, drift: number): FieldFacts {
    const holder = choosersOf(node).reduce((outer, chooser) => child(outer, nameOf(chooser)), aggregations);
    const documents = readCount(child(holder, OWN_NAME).doc_count);
    const { shape } = node;
    const hasSpan = shape.kind === "histogram" || followsTime(node);
    const isExact = lineage(node).length === choosersOf(node).length + 1;
    const each = sourcesOf(node).map((source): FieldFacts => {
      const name = nameOf(stringify(source));
      const values = readValue(holder, `${name}values`);
      const lacking = `${name}missing` in holder ? readCount(child(holder, `${name}missing`).doc_count) : undefined;
      const indices = asList(child(holder, `${name}indices`).buckets);
      const withValue = source.script !== undefined ? 1 : documents - (lacking ?? 0);
      return {
        distinct:
          shape.kind === "sized" ? readDistinct(holder, `${name}distinct`, precision) : { atLeast: 0, atMost: values },
        values,
        valuesPerDocument: Math.max(1, values - withValue + 1),
        isComplete: lacking === 0,
        span: hasSpan ? readSpan(holder, name, shape.kind === "histogram" && !shape.isDate ? 0 : drift) : EVERYTHING,
        widestIndex: followsTime(node)
          ? Math.max(0, ...indices.map((index) => widthOf(readSpan(asObject(index), name, 0))))
          : Infinity,
        isExact,
      };
    });
    return each.reduce(combined);
  }

  return probeOf(search, aggs, (reply, drift) => {
    const { shards, aggregations } = readReply(reply);
    const fields: Additions = nodes.map((node) => [
      node,
      { field: aggregations ? readFacts(node, aggregations, drift) : NO_DOCUMENTS },
    ]);
    return (facts) => withFacts({ ...facts, shards }, fields);
  });
}

/** The keys of `multi_terms` are the combinations of its sources' values. */
const combined = (a: FieldFacts, b: FieldFacts): FieldFacts => ({
  ...a,
  distinct: { atLeast: 0, atMost: times(a.distinct.atMost, b.distinct.atMost) },
  values: Math.min(times(a.values, b.valuesPerDocument), times(b.values, a.valuesPerDocument)),
  valuesPerDocument: times(a.valuesPerDocument, b.valuesPerDocument),
  isComplete: a.isComplete && b.isComplete,
});
