import fc from "fast-check";
import { expect, test } from "vitest";
import { between, every, judge as judgeAny, lastDays, MAX_INT, nest, terms } from "../support/searches.ts";

/** Splitting would come before a cap. */
const judge = (body, { defaults = {}, ...options } = {}) =>
  judgeAny(body, { ...options, defaults: { ...defaults, buckets: { ...defaults.buckets, splitUpTo: 1 } } });

const changesOf = (aggs, options?, query = lastDays(30)) =>
  judge({ query, aggs }, options).changes.map(({ description }) => description);
const calendar = (unit, key = "calendar_interval") => ({ date_histogram: { field: "@timestamp", [key]: unit } });

test("leaves a search that fits as the very same object", () => {
  const decision = judge('{"highlight":{"fragment_size":2147483647},"aggs":{"a":{"terms":{"size":65536}}}}');
  expect(decision).toMatchObject({ action: "pass", changes: [] });
});

test.for([
  ["the largest factor first", nest(terms("host", 200), every("1m")), ["a > b: fixed_interval 1m -> 3h"]],
  ["a size, no further than needed", nest(terms("user", 100_000), terms("status", 5)), ["a: size 100000 -> 10922"]],
  ["a calendar interval", nest(terms("host", 10), calendar("minute")), ["a > b: fixed_interval minute -> 10m"]],
  ["a legacy interval", nest(calendar("1s", "interval")), ["a: interval 1s -> 2m"]],
  [
    "only shard_size, where that is enough",
    nest(terms("user", 10, { shard_size: 5e6 })),
    ["a: shard_size 5000000 -> 655360"],
  ],
  [
    "a nest, and not its lighter sibling",
    { ...nest(terms("x", 1000), terms("y", 1000)), facet: terms("z", 5000) },
    ["a: size 1000 -> 245", "a > b: size 1000 -> 245"],
  ],
  [
    "a numeric interval",
    nest({ histogram: { field: "n", interval: 0.001, hard_bounds: { min: 0, max: 1000 } } }),
    ["a: interval 0.001 -> 0.05"],
  ],
])("shrinks %s", ([, aggs, changes]) => expect(changesOf(aggs)).toEqual(changes));

test("swaps the key when a calendar interval becomes a fixed one", () => {
  const { search } = judge({ query: lastDays(30), aggs: nest(calendar("1s")) });
  expect(search.body.aggs.a.date_histogram).toEqual({ field: "@timestamp", fixed_interval: "2m" });
});

test("keeps to the calendar from a day on", () => {
  const aggs = nest(terms("host", 10), calendar("hour"));
  expect(changesOf(aggs, {}, between("2000-01-01", "2026-01-01"))).toEqual(["a > b: calendar_interval hour -> 1w"]);
});

test("lowers shard_size before anything else on an engine that counts candidates", () => {
  expect(changesOf(nest(terms("host", 10), every("1h")), { engine: "opensearch@2.19" })).toEqual([
    "a: shard_size 25 -> 18",
  ]);
});

test("shrinks the size where intervals must stay", () => {
  const defaults = { buckets: { widenIntervals: false } };
  expect(changesOf(nest(terms("host", 200), every("1h")), { defaults })).toEqual(["a: size 200 -> 90"]);
});

const sorted = { ...terms("domain", 1e6), aggs: { top: { bucket_sort: { size: 10 } } } };
test.for([
  ["bucket_sort", { a: sorted }],
  ["sum_bucket", { a: terms("domain", 1e6), total: { sum_bucket: { buckets_path: "a>_count" } } }],
  ["derivative", nest(every("1s"), { derivative: { buckets_path: "_count" } })],
  ["moving_fn", nest(every("1s"), { moving_fn: { buckets_path: "_count" } })],
  ["min_doc_count", nest(every("1s", { min_doc_count: 5 }))],
  ["page", nest({ composite: { size: 10_000 } }, terms("status", 10))],
])("rejects where a cap would mislead: %s", ([cause, aggs]) => {
  expect(judge({ query: lastDays(30), aggs }).error.message).toMatch(new RegExp(`not capped, because .*${cause}`));
});

test("caps under a derivative with a unit, and a page that the caller follows", () => {
  expect(changesOf(nest(every("1s"), { derivative: { buckets_path: "_count", unit: "1s" } }))).toHaveLength(1);
  const aggs = nest({ composite: { size: 10_000 } }, terms("status", 10));
  expect(changesOf(aggs, { defaults: { buckets: { shrinkPages: true } } })).toEqual(["a: size 10000 -> 5957"]);
});

test("rejects rather than go below a size of 10 or 20 time buckets", () => {
  const aggs = nest(terms("a", 10), terms("b", 10), terms("c", 10), terms("d", 10), every("1d"));
  expect(judge({ query: lastDays(30), aggs }).error.id).toBe("too-many-buckets");
});

const size = fc.oneof(
  fc.integer({ min: 1, max: 50 }),
  fc.integer({ min: 1, max: 999_999 }),
  fc.constant(MAX_INT),
  fc.constant(undefined),
);
const level = fc.oneof(
  fc.record({ terms: fc.record({ size, shard_size: size, min_doc_count: fc.constantFrom(0, 1) }) }),
  fc.record({ significant_terms: fc.record({ size }) }),
  fc.record({ geotile_grid: fc.record({ size, shard_size: size, precision: fc.nat(12) }) }),
  fc.record({ auto_date_histogram: fc.record({ buckets: fc.integer({ min: 1, max: 2000 }) }) }),
  fc
    .tuple(fc.constantFrom("7ms", "1s", "90s", "1h"), fc.constantFrom("UTC", "Asia/Tehran"))
    .map(([interval, time_zone]) => every(interval, { time_zone })),
  fc.constantFrom(calendar("second"), calendar("1h"), { filter: {} }, { filters: { filters: [{}, {}] } }),
);
const { aggs: trees } = fc.letrec((tie) => ({
  aggs: fc.dictionary(fc.constantFrom("x", "y", "z"), tie("node"), { minKeys: 1, maxKeys: 2 }),
  node: fc.oneof(
    { maxDepth: 2 },
    level,
    fc.tuple(level, tie("aggs")).map(([node, aggs]) => ({ ...node, aggs })),
  ),
}));
const engines = fc.constantFrom("elasticsearch@7.6", "elasticsearch@7.17", "elasticsearch@8.19", "opensearch@2.19");

test("a capped search fits, and guarding it again changes nothing", () => {
  let capped = 0;
  fc.assert(
    fc.property(
      trees,
      engines,
      fc.integer({ min: 1, max: 400 }),
      fc.integer({ min: 500, max: 100_000 }),
      (aggs, engine, days, max) => {
        const options = { engine, defaults: { buckets: { max }, tiers: { exclude: ["data_cold"] } } };
        const first = judge({ query: lastDays(days), aggs }, options);
        if (first.action !== "rewrite") return;
        if (first.changes.some(({ rule }) => rule === "cap-buckets")) capped++;
        const again = judge(first.search.text, options);
        expect(again.estimate.cost).toBeLessThanOrEqual(max);
        expect(again.action).toBe("pass");
      },
    ),
    { seed: 1, numRuns: 600 },
  );
  expect(capped).toBeGreaterThan(150);
});
