import type { EngineId } from "../../engines/index.ts";
import { DAY } from "../../src/search/units.ts";
import { END } from "./data.ts";
import type { Dice } from "./dice.ts";
import { makeSearch } from "./searches.ts";

type Definition = Record<string, unknown> & { aggs?: Record<string, Definition> };

const MOST_AGGREGATIONS = 4;
const TAKE_PIPELINES = ["terms", "date_histogram", "histogram", "multi_terms", "composite", "filters", "range"];

/** Rounded to a day, so that the guard's run and the engine's agree on it. */
const daysBeforeEnd = (days: number): string => `now-${Math.ceil((Date.now() - END) / DAY) + days}d/d`;

const scoredQuery = (dice: Dice): object =>
  dice.pick<object>(
    { match: { message: `request ${dice.skewed(100)} ${dice.skewed(100)}` } },
    {
      bool: {
        should: [
          { term: { status: "status-1" } },
          { term: { tags: `tag-${dice.skewed(10)}` } },
          { match_all: { _name: "all" } },
        ],
      },
    },
    { function_score: { field_value_factor: { field: "bytes", modifier: "log1p" } } },
    {
      query_string: {
        query: `@timestamp:[${daysBeforeEnd(20 + dice.below(10))} TO now] AND message:(request ${dice.skewed(100)})`,
      },
    },
    { range: { "@timestamp": { gte: daysBeforeEnd(20 + dice.below(10)), lte: "now" } } },
  );

const topHits = (dice: Dice): Definition => ({
  top_hits: {
    size: 1 + dice.below(2),
    // Among hits that tie, the engine picks by the order in which it happens to merge the shards' buckets.
    sort: ["_score", "@timestamp"],
    _source: ["message"],
    highlight: dice.maybe(0.4, () => ({ fields: { "*": {} } })),
  },
});

/** Puts selectors, sorts and hits under aggregations at any depth. Elasticsearch's test builds lack the pipelines. */
function adorn(aggs: Record<string, Definition>, dice: Dice, hasPipelines: boolean, depth = 0): void {
  for (const definition of Object.values(aggs)) {
    if (!TAKE_PIPELINES.some((type) => type in definition)) continue;
    const below = definition.aggs ?? {};
    definition.aggs = below;
    adorn(below, dice, hasPipelines, depth + 1);
    if (depth === 0 && dice.next() < 0.15) below.best = topHits(dice);
    if (!hasPipelines || dice.next() > 0.2) continue;
    below.weight = { sum: { field: "bytes" } };
    // Only these have a key to settle the ties of a sort.
    const hasKeys = "terms" in definition || "date_histogram" in definition || "histogram" in definition;
    if (dice.next() < 0.6 || !hasKeys)
      below.keep = {
        bucket_selector: {
          buckets_path: { v: dice.pick("_count", "weight") },
          script: `params.v > ${dice.skewed(20)}`,
        },
      };
    else
      below.top = {
        bucket_sort: { sort: [{ weight: "desc" }, { _key: "asc" }], from: dice.pick(0, 0, 2), size: dice.skewed(50) },
      };
  }
}

const countOf = ({ aggs = {} }: Definition): number =>
  Object.values(aggs).reduce((sum, definition) => sum + 1 + countOf(definition), 0);

/** A wide tree takes the engine ten seconds with its limit raised, and is mostly too large to split. */
function makeNarrowSearch(dice: Dice, engine: EngineId): Definition & { aggs: Record<string, Definition> } {
  for (;;) {
    const search = makeSearch(dice, engine, true, 0) as Definition & { aggs: Record<string, Definition> };
    if (countOf(search) <= MOST_AGGREGATIONS) return search;
  }
}

/** A search that is likely to be over the limit, and whose answer depends on scores, on the clock or on pipelines. */
export function makeSplitSearch(dice: Dice, engine: EngineId): { search: object; params: string } {
  const search = makeNarrowSearch(dice, engine);
  adorn(search.aggs, dice, engine.startsWith("opensearch"));
  if (dice.next() < 0.15) {
    const ranges = [{ from: daysBeforeEnd(25), to: daysBeforeEnd(10) }, { from: daysBeforeEnd(10) }];
    const [first] = Object.values(search.aggs);
    if (first?.aggs)
      first.aggs.lately = { date_range: { field: "@timestamp", ranges, format: dice.pick(undefined, "yyyy-MM-dd") } };
  }
  if (dice.next() < 0.4) return { search, params: "" };
  const rescore = {
    window_size: 20,
    query: { rescore_query: { term: { status: "status-2" } }, rescore_query_weight: 3 },
  };
  const scored = {
    ...search,
    size: dice.pick(0, 3),
    query: { bool: { must: scoredQuery(dice), filter: search.query } },
    min_score: dice.maybe(0.4, () => dice.pick(0.00005, 0.5, 1.2)),
    indices_boost: dice.maybe(0.4, () => [{ "sample-new": 2 }]),
    rescore: dice.maybe(0.3, () => rescore),
    post_filter: dice.maybe(0.2, () => ({ term: { status: { value: "status-1", _name: "first" } } })),
    highlight: dice.maybe(0.2, () => ({ fields: { message: {} } })),
  };
  return { search: scored, params: dice.maybe(0.3, () => "&search_type=dfs_query_then_fetch") ?? "" };
}
