import { bucketsOfEach } from "../estimate/count/count.ts";
import { countingOf } from "../estimate/count/counting.ts";
import { type Facts, factsOn, withFacts } from "../estimate/facts.ts";
import { type Aggregation, AS_ASKED, lineage, type Tree } from "../estimate/tree/tree.ts";
import type { JsonObject } from "../search/json.ts";
import { type Lesson, learn, type Probe, type Probing } from "./probe.ts";
import { filtered, lessonOf, type Scope } from "./scope.ts";
import { bucketsIn } from "./sources.ts";

const MOST_NODES = 4;
const LARGEST_PAGE = 10_000;

/** A source takes no `missing` value, and only for dates an offset. */
function compositeSource({ type, params }: Aggregation): JsonObject | undefined {
  const { field, script, value_type, missing, interval, fixed_interval, calendar_interval, time_zone, offset } = params;
  const source = { field, script, value_type };
  if (type === "terms") return { terms: { ...source, missing_bucket: missing !== undefined } };
  if (missing !== undefined) return undefined;
  if (type === "histogram") return offset === undefined ? { histogram: { ...source, interval } } : undefined;
  const dates = { ...source, interval, fixed_interval, calendar_interval, time_zone, offset };
  return type === "date_histogram" ? { date_histogram: dates } : undefined;
}

/**
 * Fields that go together, and values that come in bursts, fill far fewer buckets than their counts allow.
 * A `composite` page counts those buckets, and cannot grow past its size.
 */
export function probeOccupied(nodes: readonly Aggregation[], scope: Scope, facts: Facts): Probe<Lesson>[] {
  const size = Math.min(LARGEST_PAGE, facts.engineLimit);
  return nodes.slice(0, MOST_NODES).flatMap((node) => {
    const path = lineage(node);
    const levels = path.filter(({ type }) => type !== "filter").map(compositeSource);
    if (levels.includes(undefined)) return [];
    const filters = path.filter(({ type }) => type === "filter").map(({ params }) => params);
    const aggs = { page: { composite: { size, sources: levels.map((source, at) => ({ [`s${at}`]: source })) } } };
    return lessonOf(filtered(scope, filters), aggs, ({ aggregations }) => {
      const { length } = bucketsIn(aggregations, "page");
      return (known) => withFacts(known, length < size ? [[node, { occupied: length }]] : []);
    });
  });
}

/** Those that may be mostly gaps. Of one whose slice fills a page, or half its buckets, a scan would tell nothing. */
export function* mayBeSparse(
  nodes: Aggregation[],
  { roots }: Tree,
  slice: Scope,
  facts: Facts,
): Probing<Aggregation[]> {
  const inSlice = yield* learn({ facts, isWhole: true }, probeOccupied(nodes, slice, facts));
  if (!inSlice.isWhole) return nodes;
  const most = bucketsOfEach(roots, countingOf(facts, AS_ASKED));
  return nodes.filter((node) => (factsOn(node, inSlice.facts).occupied ?? Infinity) < (most.get(node) ?? 0) / 2);
}
