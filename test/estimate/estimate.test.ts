import { describe, expect, test } from "vitest";
import { Catalog } from "../../src/search/catalog.ts";
import { between, every, judge, lastDays, MAX_INT, nest, terms } from "../support/searches.ts";

const estimateOf = (body, options?) => judge(body, options).estimate;
const bucketsOf = (aggs, query?) => estimateOf({ aggs, query }).response;
const withShards = (shards) => new Catalog([{ name: "logs", otherNames: [], shards, hidden: false, tiers: [] }]);
const three = { x: {}, y: {}, z: {} };

test.for([
  [{ terms: {} }, 10],
  [{ terms: { size: "1e3" } }, 1000],
  [{ terms: { size: 10.9 } }, 10],
  [{ terms: { size: " +20d " } }, 20],
  [{ terms: { size: "0x1p10" } }, 1024],
  [{ terms: { size: 100, include: ["a", "b"] } }, 2],
  [{ terms: { size: 100, include: [] } }, 100],
  [{ terms: { size: 100, include: "a.*" } }, 100],
  [{ multi_terms: { size: 7 } }, 7],
  [{ significant_terms: {} }, 10],
  [{ significant_text: { size: 3 } }, 3],
  [{ rare_terms: {} }, Infinity],
  [{ rare_terms: { include: ["a"] } }, 1],
  [{ categorize_text: {} }, 10],
  [{ frequent_items: { size: 4 } }, 4],
  [{ composite: {} }, 10],
  [{ time_series: {} }, 65_536],
  [{ ip_prefix: { prefix_length: 8 } }, 256],
  [{ geohash_grid: {} }, 10_000],
  [{ geohash_grid: { precision: 2 } }, 1024],
  [{ geohash_grid: { precision: "1km", size: 50 } }, 50],
  [{ geotile_grid: { precision: 3 } }, 64],
  [{ geohex_grid: { precision: 0 } }, 122],
  [{ auto_date_histogram: {} }, 10],
  [{ variable_width_histogram: { buckets: 30 } }, 30],
  [{ range: { ranges: [{}, {}] } }, 2],
  [{ range: { ranges: { to: 1 } } }, 1],
  [{ geo_distance: { ranges: [{}, {}, {}] } }, 3],
  [{ filters: { filters: three } }, 3],
  [{ filters: { filters: [{}], other_bucket_key: "rest" } }, 2],
  [{ filters: { filters: [{}], other_bucket_key: "rest", other_bucket: false } }, 1],
  [{ adjacency_matrix: { filters: three } }, 6],
  [{ sampler: { shard_size: 100_000 } }, 0],
  [{ top_hits: { size: 100 } }, 0],
  [{ histogram: { field: "n", interval: 5 } }, Infinity],
  [{ histogram: { field: "n", interval: "0.5", hard_bounds: { min: 0, max: 10 } } }, 21],
  [every("1h", { hard_bounds: { min: "2026-01-01", max: "2026-01-02" } }), 25],
  [every("1h", { hard_bounds: { min: "2026-01-01" } }), Infinity],
])("%j builds at most %d buckets", ([aggregation, most]) => {
  expect(bucketsOf(nest(aggregation))).toBe(most);
});

test("children multiply, siblings add, and single buckets count nothing", () => {
  const aggs = { ...nest(terms("a", 20), { filter: {} }, terms("b", 3)), other: terms("c", 7) };
  expect(bucketsOf(aggs)).toBe(20 + 20 * 3 + 7);
});

test("takes the later of aggs and aggregations, and any name", () => {
  const body = '{"aggs":{"a":{"terms":{"size":1}}},"aggregations":{"__proto__":{"meta":{},"terms":{"size":2}}}}';
  expect(estimateOf(body).cost).toBe(2);
});

test("counts an unknown type as one bucket, and its children", () => {
  const decision = judge({ aggs: nest(terms("a", 4), { plugged_in: {} }, terms("b", 5)) });
  expect([decision.estimate.cost, ...decision.inputs.subject.tree.unknownTypes]).toEqual([4 + 4 + 20, "plugged_in"]);
});

test("counts what moving_avg predicts", () => {
  expect(bucketsOf(nest(every("1d"), { moving_avg: { predict: 1000 } }), lastDays(2))).toBe(1003);
});

describe("the span of a histogram", () => {
  const day = between("2026-01-01T00:00:00Z", "2026-01-01T23:59:59Z");
  const all = { match_all: {} };
  test.for([
    ["a range", day, 24],
    ["a day as both ends", between("2026-01-01", "2026-01-01"), 24],
    ["date math", between("now-1d/d", "now-1d/d"), 25],
    [
      "the last of two bounds",
      { range: { "@timestamp": { gte: "2026-01-01", gt: "2025-12-30", lt: "2026-01-02" } } },
      49,
    ],
    ["a filter as an object", { bool: { filter: day } }, 24],
    ["constant_score", { constant_score: { filter: day } }, 24],
    ["the only should clause", { bool: { should: [day] } }, 24],
    ["an optional should clause", { bool: { must: all, should: [day] } }, Infinity],
    ["half of one should clause", { bool: { must: all, should: [day], minimum_should_match: "50%" } }, Infinity],
    ["one branch of two", { dis_max: { queries: [day, all] } }, Infinity],
    ["must_not", { bool: { must_not: day } }, Infinity],
    ["no upper end", between("now-1d", null), Infinity],
    ["another field", { range: { other: day.range["@timestamp"] } }, Infinity],
  ])("%s", ([, query, most]) => expect(bucketsOf(nest(every("1h")), query)).toBe(most));

  test("comes from a parent filter, date_range or histogram", () => {
    expect(bucketsOf(nest({ filter: day }, every("1h")))).toBe(24);
    const ranges = [
      { from: "2025-01-01", to: "2025-01-02" },
      { from: "2026-01-01", to: "2026-01-02" },
    ];
    expect(bucketsOf(nest({ date_range: { field: "@timestamp", ranges } }, every("1h")))).toBe(2 + 2 * 25);
    expect(bucketsOf(nest(every("1h"), every("1m")), day)).toBe(24 + 24 * 61);
  });

  test("is lost under global, with a script, beside knn, and to ?q=", () => {
    expect(bucketsOf(nest({ global: {} }, every("1h")), day)).toBe(Infinity);
    expect(bucketsOf(nest(every("1h", { script: "_value * 2" })), day)).toBe(Infinity);
    expect(estimateOf({ query: day, knn: {}, aggs: nest(every("1h")) }).cost).toBe(Infinity);
    expect(estimateOf({ query: day, aggs: nest(every("1h")) }, { params: { q: "*" } }).cost).toBe(Infinity);
  });

  test("is stretched by extended_bounds, unless min_doc_count leaves the gaps out", () => {
    const extended_bounds = { min: "2026-01-01", max: "2026-01-11" };
    expect(estimateOf({ query: day, aggs: nest(every("1h", { extended_bounds })) })).toMatchObject({
      least: 241,
      cost: 241,
    });
    expect(bucketsOf(nest(every("1h", { extended_bounds, min_doc_count: 1 })), day)).toBe(24);
  });

  test.for([
    [{ calendar_interval: "hour" }, 24],
    [{ interval: "1h" }, 24],
    [{ interval: 3_600_000 }, 24],
    [{ fixed_interval: "1H" }, 24],
    [{ fixed_interval: "1d", time_zone: "+05:30" }, 2],
    [{ fixed_interval: "1d", offset: "-6h" }, 2],
    [{ calendar_interval: "1w" }, 1],
  ])("%j", ([params, most]) => {
    expect(bucketsOf(nest({ date_histogram: { field: "@timestamp", ...params } }), day)).toBe(most);
  });

  test("allows for clock changes only where there is one", () => {
    const aggs = nest(every("1h", { time_zone: "Europe/Berlin" }));
    expect(bucketsOf(aggs, day)).toBe(25);
    expect(bucketsOf(aggs, between("2026-03-29", "2026-03-29"))).toBe(27);
  });
});

test("counts nested empty buckets, which the engines miss", () => {
  const padded = (field) => ({ histogram: { field, interval: 1, extended_bounds: { min: 1, max: 500 } } });
  expect(estimateOf({ aggs: nest(padded("a"), padded("b")) }).least).toBe(250_500);
});

describe("counts as the engine does", () => {
  const body = (more = {}) => ({
    query: lastDays(30),
    aggs: nest(terms("host", 10, more), every("1h", { min_doc_count: 1 })),
  });
  test.for([
    ["elasticsearch@8.19", {}, 10 + 10 * 721],
    ["elasticsearch@8.19", { order: { "m.value": "desc" } }, 11 + 11 * 721],
    ["elasticsearch@7.13", {}, 10 + 125 * 721],
    ["opensearch@2.19", {}, 10 + 125 * 721],
    ["opensearch@2.19", { shard_size: 18 }, 10 + 90 * 721],
    ["opensearch@2.19", { shard_size: 1 }, 10 + 50 * 721],
    ["opensearch@2.19", { order: { _key: "asc" } }, 10 + 50 * 721],
  ])("%s with %j", ([engine, more, cost]) => {
    expect(estimateOf(body(more), { engine, catalog: withShards(5) }).cost).toBe(cost);
  });

  test("on each shard, up to Elasticsearch 7.8", () => {
    const aggs = nest(terms("index", 10_000), { filter: {} }, terms("primary", 2));
    expect(estimateOf({ aggs }, { engine: "elasticsearch@7.6", catalog: withShards(1) }).cost).toBe(15_010 + 195_130);
  });

  test("a composite page above the limit, whatever the data", () => {
    expect(judge({ aggs: nest({ composite: { size: MAX_INT } }) }).action).toBe("reject");
  });
});

test("refuses more aggregations than it will read", () => {
  const aggs = Object.fromEntries(Array.from({ length: 5001 }, (_, name) => [name, { max: {} }]));
  expect(() => judge({ aggs })).toThrow("[bucketguard:too-many-aggregations]");
});
