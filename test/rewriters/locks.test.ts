import { expect, test } from "vitest";
import { explain } from "../../src/library/explain.ts";
import { every, judge, lastDays, MAX_INT, nest, terms } from "../support/searches.ts";

const query = lastDays(30);
const perMinute = (metric, more = {}) => ({ query, aggs: nest(every("1s"), metric), ...more });

test.for([
  ["every term", { aggs: nest(terms("user", 1_000_000)) }],
  ["every term", { aggs: nest(terms("source", MAX_INT), terms("user", MAX_INT)) }],
  ["every term", { aggs: nest(terms("user", 100_000, { include: { partition: 0, num_partitions: 2 } })) }],
  ["a script", perMinute({ sum: { field: "bytes", script: "_value / 60.0" } })],
  ["a script", perMinute({ scripted_metric: {} })],
  ["a script", perMinute({ sum: { field: "rate" } }, { runtime_mappings: { rate: {} } })],
  ["no documents", { aggs: nest(terms("host", 100_000, { min_doc_count: 0, order: { _key: "desc" } })) }],
])("is not capped, because of %s: %#", ([cause, body]) => {
  expect(judge(body).error.message).toMatch(new RegExp(`not capped, because .*${cause}`));
});

test("what is under all the terms may still shrink", () => {
  const aggs = nest(terms("status", MAX_INT, { include: ["200", "404"] }), every("1s"));
  expect(judge({ query, aggs }).changes.map(({ description }) => description)).toEqual([
    "a > b: fixed_interval 1s -> 5m",
  ]);
});

test.for([
  [{}, {}, "rewrite"],
  [{ "X-elastic-product-origin": "kibana" }, {}, "reject"],
  [{ "x-opensearch-product-origin": "opensearch-dashboards" }, {}, "reject"],
  [{ "x-elastic-product-origin": "kibana" }, { widenIntervals: true }, "rewrite"],
])("too fine an interval with %j and %j gets a %s", async ([headers, buckets, action]) => {
  const report = await explain({ query, aggs: nest(every("1s")) }, { headers, config: { defaults: { buckets } } });
  expect(report.action).toBe(action);
});
