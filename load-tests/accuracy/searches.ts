import type { EngineId } from "../../engines/index.ts";
import { MAX_INT } from "../../src/search/numbers.ts";
import { DAY, HOUR } from "../../src/search/units.ts";
import { END, KEYWORDS, SPAN } from "./data.ts";
import { boundsOf, type Clock, pickClock, rangeOf, type Window } from "./dates.ts";
import type { Dice } from "./dice.ts";
import { withMistake } from "./mistakes.ts";

type Aggregation = Record<string, object | undefined>;

interface Making {
  dice: Dice;
  isBold: boolean;
  clock: Clock;
  window: Window | undefined;
  /** What this build of the engine has, beside the usual types. */
  extras: readonly Maker[];
}

type Maker = (making: Making, isLeaf: boolean) => Aggregation;

const size = (dice: Dice): number | undefined =>
  dice.pick(undefined, 5, dice.skewed(50), dice.skewed(500), dice.skewed(5000), dice.pick(500, 10_000, MAX_INT));

const term = (dice: Dice): object =>
  dice.pick(
    { term: { host: `host-${dice.skewed(200)}` } },
    { term: { service: `service-${dice.below(20)}` } },
    { term: { status: `status-${1 + dice.below(5)}` } },
    { term: { tags: `tag-${dice.skewed(300)}` } },
    { exists: { field: dice.pick("error", "session") } },
    dice.pick<object>(
      { match: { message: String(dice.skewed(100)) } },
      { term: { level: `level${dice.skewed(40)}` } },
      // A word fails on the shards where the field is a number.
      { term: { code: dice.pick<unknown>(dice.skewed(3000), "none") } },
      { range: { sizes: { gte: dice.skewed(10_000), relation: dice.pick("intersects", "within") } } },
    ),
  );

const terms: Maker = ({ dice, isBold }, isLeaf) => {
  const field = dice.maybe(0.03, () => dice.pick("level", "code")) ?? dice.pick(...KEYWORDS);
  const order = dice.maybe(0.3, () => dice.pick({ _key: "asc" }, { _count: "asc" }, { rank: "desc" }, { rank: "asc" }));
  const rank = dice.pick({ max: { field: "bytes" } }, { cardinality: { field: "status", precision_threshold: 100 } });
  return {
    terms: {
      field,
      size: isBold ? dice.pick(20 + dice.skewed(500), 100 + dice.skewed(5000), 500, MAX_INT) : size(dice),
      order,
      shard_size: dice.maybe(0.1, () => dice.skewed(50_000)),
      // With buckets under them, empty terms can take minutes to fill the heap.
      min_doc_count: dice.maybe(0.1, () => dice.pick(isLeaf ? 0 : 1, 2, 10)),
      missing: dice.maybe(0.1, () => "none"),
      include: dice.maybe(0.08, () =>
        dice.pick<unknown>(
          ".*1.*",
          dice.several(5, (n) => `${field}-${n}`),
        ),
      ),
    },
    aggs: order && "rank" in order ? { rank } : undefined,
  };
};

// Intervals stay at 5m or more, and bounds at the leaves: direct, anything finer can kill an OpenSearch node.
// Range fields stay at the leaves too: a document is in many of their buckets, and nesting them takes minutes.
const dateHistogram: Maker = ({ dice, clock, window }, isLeaf) => ({
  date_histogram: {
    field: isLeaf || clock.field !== "active" ? clock.field : "@timestamp",
    format: clock.format,
    ...dice.pick<object>(
      { fixed_interval: dice.pick("5m", "10m", "30m", "1h", "3h", "12h", "1d", "7d") },
      { fixed_interval: dice.pick("1h", "6h", "1d") },
      { calendar_interval: dice.pick("1h", "1d", "1w", "1M") },
    ),
    time_zone: dice.maybe(0.3, () => dice.pick("Europe/Berlin", "America/New_York", "+05:30")),
    min_doc_count: dice.pick(undefined, 0, 1, 1),
    extended_bounds: isLeaf ? dice.maybe(0.4, () => window && boundsOf(clock, window)) : undefined,
  },
});

const histogram: Maker = ({ dice }, isLeaf) => ({
  histogram: {
    field: dice.maybe(0.06, () => "code") ?? dice.pick("bytes", "bytes", "bytes", isLeaf ? "sizes" : "bytes"),
    interval: dice.pick(50, 200, 1000, 5000, 50_000),
    min_doc_count: dice.pick(undefined, 1),
  },
});

const lists: Maker = ({ dice }) =>
  dice.pick<Aggregation>(
    { filter: term(dice) },
    { filters: { filters: dice.several(2 + dice.below(5), () => term(dice)), other_bucket: dice.next() < 0.3 } },
    { range: { field: "bytes", ranges: [{ to: 10 }, { from: 10, to: 1000 }, { from: 100 }] } },
  );

const significantTerms: Maker = ({ dice }) => ({
  significant_terms: { field: dice.pick(...KEYWORDS), size: dice.skewed(500) },
});

const multiTerms: Maker = ({ dice }) => ({
  multi_terms: {
    terms: [{ field: dice.pick("host", "user", "tags") }, { field: dice.pick("rack", "status") }],
    size: dice.skewed(10_000),
  },
});

const grid: Maker = ({ dice }) => ({
  geotile_grid: { field: "location", precision: 2 + dice.below(10), size: dice.maybe(0.5, () => dice.skewed(5000)) },
});

const autoDateHistogram: Maker = ({ dice }) => ({
  auto_date_histogram: { field: "@timestamp", buckets: 5 + dice.below(50) },
});

const EXTRAS: Partial<Record<EngineId, Maker[]>> = {
  "elasticsearch-9": [grid],
  "elasticsearch-8.19": [grid],
  "elasticsearch-7.17": [grid, autoDateHistogram],
  "opensearch-2.19": [grid, autoDateHistogram, multiTerms],
  "opensearch-3": [autoDateHistogram, multiTerms],
};

function makeTree(making: Making, depth: number): Record<string, Aggregation> {
  const { dice, extras } = making;
  const siblings = dice.several(dice.pick(1, 1, 1, 1, 2, 3), (position): [string, Aggregation] => {
    const below = position === 0 ? depth - 1 : dice.below(depth);
    const rare = dice.maybe(0.1, () => dice.pick(significantTerms, ...extras));
    const make = rare ?? dice.pick(terms, terms, terms, terms, terms, dateHistogram, dateHistogram, histogram, lists);
    const { aggs, ...own } = make(making, below === 0);
    const leaf = dice.maybe(0.3, () =>
      dice.pick<object>(
        { total: { sum: { field: "bytes" } } },
        { users: { cardinality: { field: "user" } } },
        { items: { nested: { path: "items" }, aggs: { sku: { terms: { field: "items.sku", size: size(dice) } } } } },
      ),
    );
    return [`a${position}`, { ...own, aggs: { ...aggs, ...(below > 0 ? makeTree(making, below) : leaf) } }];
  });
  return Object.fromEntries(siblings);
}

/** A bold search has two wide levels: it is often over the limit, and fails sooner than a deep one. */
export function makeSearch(dice: Dice, engine: EngineId, isBold: boolean, mistakes = 0.08): object {
  const clock = pickClock(dice);
  const window = dice.maybe(0.7, () => {
    const width = Math.min(SPAN, dice.skewed(isBold ? 30 : 1000) * (isBold ? DAY : HOUR));
    const max = END - dice.below(SPAN - width);
    return { min: max - width, max };
  });
  const filter = [window && rangeOf(clock, window), dice.maybe(isBold ? 0.1 : 0.35, () => term(dice))].filter(Boolean);
  const depth = isBold ? 2 : dice.pick(1, 2, 2, 2, 3, 3);
  const aggs = makeTree({ dice, isBold, clock, window, extras: EXTRAS[engine] ?? [] }, depth);
  const search = { size: 0, query: { bool: { filter } }, aggs };
  return dice.maybe(mistakes, () => withMistake(dice, search)) ?? search;
}
