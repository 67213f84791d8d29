import { expect, test } from "vitest";
import { judge, nest, terms } from "../support/searches.ts";

const within = (max, buckets = {}) => ({ defaults: { memory: { max }, buckets: { splitUpTo: 1, ...buckets } } });
const under = (metric) => ({ aggs: nest(terms("user", 1000, { shard_size: 1000 }), metric) });

test.for([
  [{ cardinality: {} }, "16mb", { cardinality: {} }],
  [{ cardinality: {} }, "4mb", { cardinality: { precision_threshold: 750 } }],
  [{ cardinality: { precision_threshold: 1e6 } }, "1mb", { cardinality: { precision_threshold: 157 } }],
  [{ percentiles: {} }, "32mb", { percentiles: { tdigest: { compression: 50 } } }],
  [{ percentiles: { tdigest: { compression: 800 } } }, "64mb", { percentiles: { tdigest: { compression: 100 } } }],
  [{ percentiles: { hdr: {} } }, "16mb", { percentiles: { hdr: { number_of_significant_value_digits: 2 } } }],
  [{ median_absolute_deviation: {} }, "512mb", { median_absolute_deviation: { compression: 500 } }],
])("%j within %s", ([metric, max, expected]) => {
  expect(judge(under(metric), within(max)).search.body.aggs.a.aggs.b).toEqual(expected);
});

test("rejects what does not fit at the lowest precision, or may not be capped", () => {
  const message =
    '[bucketguard:too-much-memory] a > b could hold 15mb of sketches on a shard; policy "default" allows 512kb';
  expect(judge(under({ cardinality: {} }), within("512kb")).error.message).toContain(message);
  const rejecting = within("4mb", { onExcess: "reject" });
  expect(judge(under({ cardinality: {} }), rejecting).error.id).toBe("too-much-memory");
});

test("a rejection reads well where nothing bounds the sketches", () => {
  const search = { aggs: nest(terms("user", 10, { order: { b: "desc" } }), { cardinality: {} }) };
  const unbounded = { aggs: nest({ histogram: { field: "bytes", interval: 1, min_doc_count: 1 } }, search.aggs.a) };
  expect(judge(unbounded, within("1mb")).error.message).toContain("could hold any amount of sketches");
});

test("by default, sketches that fit in pieces keep their precision", () => {
  const { changes } = judge(under({ cardinality: {} }), { defaults: { memory: { max: "4mb" } } });
  expect(changes.map(({ rule }) => rule)).toEqual(["split"]);
});
