import { leastShown } from "../estimate/count/least.ts";
import { type Facts, factsOn, withFacts } from "../estimate/facts.ts";
import { mostKeys } from "../estimate/tree/keys.ts";
import { type Aggregation, lineage, type Tree } from "../estimate/tree/tree.ts";
import type { JsonObject } from "../search/json.ts";
import type { Lesson, Probe } from "./probe.ts";
import { filtered, lessonOf, type Scope, takesFilters } from "./scope.ts";
import { bucketsIn, COARSE, distinctOf, readDistinct, readSpan, sourcesOf, spanOf, sparseParamsOf } from "./sources.ts";

const MOST_OUTER_BUCKETS = 2000;
const MOST_PATHS = 4;

/** Every value of its field is a key, unless its `size` drops it. */
const isPlain = ({ shape }: Aggregation): boolean =>
  shape.kind === "sized"
    ? shape.isPlain && shape.minDocCount === 1
    : shape.kind === "histogram" && shape.minDocCount <= 1 && !shape.hasHardBounds;

/**
 * Lower bounds for nested buckets. Their number does not depend on the order of the levels, so the level with the most
 * keys goes innermost, as a count: terms(user) > terms(status) is asked as terms(status) > cardinality(user).
 */
export function probeNestedCardinality({ all }: Tree, scope: Scope, facts: Facts, budget: number): Probe<Lesson>[] {
  const keysOf = (node: Aggregation): number => {
    const [{ shape }, { seen }] = [node, factsOn(node, facts)];
    if (!seen) return 0;
    return shape.kind === "histogram"
      ? mostKeys(shape, seen.span)
      : Math.min(seen.distinct, shape.kind === "sized" ? shape.size : 0);
  };
  const paths = all.flatMap((node) => {
    const path = lineage(node);
    const filters = path.filter(({ type }) => type === "filter").map(({ params }) => params);
    const levels = path.filter(({ type }) => type !== "filter");
    const isCountable = node.type !== "filter" && levels.length > 1 && levels.every(isPlain);
    if (!isCountable || (filters.length > 0 && !takesFilters(scope))) return [];
    return [{ node, levels, filters, most: levels.reduce((product, level) => product * keysOf(level), 1) }];
  });
  if (paths.reduce((sum, { most }) => sum + most, 0) <= budget / 2) return [];
  return paths
    .sort((a, b) => b.most - a.most)
    .slice(0, MOST_PATHS)
    .flatMap(({ node, levels, filters }) => probePath(node, levels, filtered(scope, filters), facts, keysOf));
}

function probePath(
  node: Aggregation,
  levels: Aggregation[],
  scope: Scope,
  facts: Facts,
  keysOf: (node: Aggregation) => number,
): Probe<Lesson>[] {
  const { shape } = node;
  const hasGaps = shape.kind === "histogram" && shape.minDocCount === 0;
  const byKeys = levels.filter((level) => level.shape.kind === "sized").sort((a, b) => keysOf(b) - keysOf(a));
  const inner = hasGaps ? node : byKeys[0];
  if (!inner) return [];
  const outer = levels.filter((level) => level !== inner).sort((a, b) => keysOf(a) - keysOf(b));
  const [source = {}] = sourcesOf(inner);

  let room = Math.min(MOST_OUTER_BUCKETS, facts.engineLimit / 2);
  const definitions: JsonObject[] = [];
  for (const level of outer) {
    // Fewer terms still give a lower bound. A histogram has no such size.
    const size = level.shape.kind === "sized" ? Math.min(keysOf(level), Math.floor(room)) : keysOf(level);
    if (size < 1 || size > room) return [];
    room /= size;
    definitions.push(
      level.shape.kind === "sized"
        ? { terms: { ...sourcesOf(level)[0], size, shard_size: size } }
        : { [level.type]: sparseParamsOf(level) },
    );
  }
  const innermost = hasGaps ? spanOf(source, "") : { distinct: distinctOf(source, COARSE) };
  const aggs = definitions.reduceRight<JsonObject>(
    (below, definition) => ({ outer: { ...definition, aggs: below } }),
    innermost,
  );

  const countIn = (bucket: JsonObject): number => {
    if (shape.kind === "histogram" && hasGaps) return leastShown(shape, factsOn(node, facts), readSpan(bucket, ""));
    const most = inner === node && shape.kind === "sized" ? shape.size : Infinity;
    return Math.min(most, readDistinct(bucket, "distinct", COARSE).min);
  };
  return [
    lessonOf(scope, aggs, ({ aggregations, isWhole }) => {
      const buckets = outer.reduce(
        (parents) => parents.flatMap((parent) => bucketsIn(parent, "outer")),
        aggregations ? [aggregations] : [],
      );
      const nested = buckets.reduce((sum, bucket) => sum + countIn(bucket), 0);
      return (known) => withFacts(known, isWhole ? [[node, { nested }]] : []);
    }),
  ];
}
