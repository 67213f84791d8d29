import { type Additions, type AggregationFacts, withFacts } from "../estimate/facts.ts";
import { isChooser, type Shape } from "../estimate/tree/shapes.ts";
import { type Aggregation, lineage, type Tree } from "../estimate/tree/tree.ts";
import { asObject, type JsonObject, stringify } from "../search/json.ts";
import { times } from "../search/numbers.ts";
import { NOTHING } from "../search/spans.ts";
import { type Lesson, type Probe, readCount } from "./probe.ts";
import { lessonOf, type Scope } from "./scope.ts";
import {
  distinctOf,
  FINE,
  readDistinct,
  readSpan,
  readValue,
  spanOf,
  USUAL,
  sourcesOf as usualSourcesOf,
} from "./sources.ts";

/** Each source takes a sketch on every shard, so a search of many gets coarser counts, and then none. */
const MOST_FINE_NODES = 16;
const MOST_NODES = 500;

const DOCUMENTS = { documents: { filter: { match_all: {} } } };
const NO_DOCUMENTS: AggregationFacts = { distinct: 0, values: 0, valuesPerDocument: 0, span: NOTHING };

const needsSpan = (shape: Shape): boolean =>
  shape.kind === "histogram" || (shape.kind === "metric" && shape.sketch?.type === "hdr");

const choosersOf = (node: Aggregation): Aggregation[] => lineage(node).filter(({ shape }) => isChooser(shape));

/** Each field's distinct values, minimum and maximum. All the documents give upper bounds, and a slice only lower. */
export function probeFields(
  { all }: Tree,
  scope: Scope,
  extent: "all" | "slice",
  sourcesOf = usualSourcesOf,
): Probe<Lesson>[] {
  // `global` would read whole indices for what is meant to be a slice.
  const isInReach = (node: Aggregation): boolean =>
    extent === "all" || lineage(node).every(({ type }) => type !== "global");
  const nodes = all.filter((node) => sourcesOf(node).length > 0 && isInReach(node)).slice(0, MOST_NODES);
  const precision = extent === "all" && nodes.length <= MOST_FINE_NODES ? FINE : USUAL;
  const names = new Map<unknown, string>();
  const nameOf = (thing: unknown): string =>
    names.get(thing) ?? (names.set(thing, `n${names.size}`).get(thing) as string);

  const aggs: JsonObject = { ...DOCUMENTS };
  for (const node of nodes) {
    let holder = aggs;
    for (const chooser of choosersOf(node)) {
      const name = nameOf(chooser);
      holder[name] ??= { [chooser.type]: chooser.params, aggs: { ...DOCUMENTS } };
      holder = asObject(asObject(holder[name]).aggs);
    }
    for (const source of sourcesOf(node)) {
      const name = nameOf(stringify(source));
      if (needsSpan(node.shape)) Object.assign(holder, spanOf(source, name));
      if (node.shape.kind === "sized") holder[`${name}distinct`] = distinctOf(source, precision);
      if (extent === "slice") continue;
      holder[`${name}values`] = { value_count: source };
      // `missing` takes no script.
      const mayLack = source.script === undefined && source.missing === undefined;
      if (mayLack) holder[`${name}missing`] = { missing: { field: source.field } };
    }
  }

  function readSource(
    { shape }: Aggregation,
    source: JsonObject,
    holder: JsonObject,
    shards: number,
  ): AggregationFacts {
    const name = nameOf(stringify(source));
    const distinct = shape.kind === "sized" ? readDistinct(holder, `${name}distinct`, precision) : undefined;
    const span = needsSpan(shape) ? readSpan(holder, name) : undefined;
    const seen = { distinct: distinct?.min ?? 0, span: span ?? NOTHING, shards: Math.max(1, shards) };
    if (extent === "slice") return { seen };
    const values = readValue(holder, `${name}values`);
    const lacking = readCount(asObject(holder[`${name}missing`]).doc_count ?? 0);
    const documents = readCount(asObject(holder.documents).doc_count);
    const withValue = source.script !== undefined ? 1 : documents - lacking;
    return {
      seen,
      documents,
      distinct: distinct?.max ?? values,
      values,
      valuesPerDocument: Math.max(1, values - withValue + 1),
      span,
    };
  }

  if (nodes.length === 0) return [];
  return [
    lessonOf(scope, aggs, ({ shards, aggregations, isWhole }) => {
      const additions: Additions = nodes.map((node) => {
        if (!aggregations) return [node, extent === "all" ? NO_DOCUMENTS : {}];
        const holder = choosersOf(node).reduce((outer, chooser) => asObject(outer[nameOf(chooser)]), aggregations);
        const known = sourcesOf(node)
          .map((source) => readSource(node, source, holder, shards))
          .reduce(combined);
        return [node, isWhole ? known : { ...known, seen: undefined }];
      });
      return (facts) => withFacts(facts, additions);
    }),
  ];
}

/** A field of a range type has no minimum, so a histogram of one fails the probe of all the other fields too. */
export function probeBesideHistograms(tree: Tree, scope: Scope): Probe<Lesson>[] {
  const others = tree.all.filter(({ shape }) => shape.kind !== "histogram");
  return others.length < tree.all.length ? probeFields({ ...tree, all: others }, scope, "all") : [];
}

/** The keys of `multi_terms` are the combinations of its sources' values. */
function combined(a: AggregationFacts, b: AggregationFacts): AggregationFacts {
  const product = (x = Infinity, y = Infinity): number => times(x, y);
  if (a.values === undefined) return {};
  return {
    documents: a.documents,
    distinct: product(a.distinct, b.distinct),
    values: Math.min(product(a.values, b.valuesPerDocument), product(b.values, a.valuesPerDocument)),
    valuesPerDocument: product(a.valuesPerDocument, b.valuesPerDocument),
  };
}
