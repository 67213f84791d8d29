import { expect, test } from "vitest";
import { decide } from "../../src/decide.ts";
import { UnusableReply } from "../../src/measure/probe.ts";
import { every, judge, lastDays, MAX_INT, nest, situation, terms } from "../support/searches.ts";

function start(body, options?) {
  const { search, context } = situation(body, options);
  const steps = decide(search, context);
  return { steps, first: steps.next() };
}

const large = { aggs: nest(terms("host", MAX_INT)) };
const reply = (more = {}) => ({
  timed_out: false,
  _shards: { total: 3, failed: 0 },
  aggregations: {
    _bg: { doc_count: 900 },
    n0values: { value: 900 },
    n0missing: { doc_count: 0 },
    n0distinct: { value: 40 },
  },
  ...more,
});

test.for([
  ["fits", { query: lastDays(1), aggs: nest(terms("host", 10), every("1h")) }, {}],
  [
    "is over for sure",
    { aggs: nest(every("1s", { extended_bounds: { min: 0, max: 1e12 } })) },
    { buckets: { onExcess: "reject" } },
  ],
  ["fits once clamped", large, { sizes: { maxSize: 1000 } }],
  ["may not be measured", large, { measure: { enabled: false } }],
])("asks nothing for a search that %s", ([, body, defaults]) => {
  expect(start(body, { defaults }).first.done).toBe(true);
});

test("one whole answer decides a search that only looks big", () => {
  const { steps, first } = start(large);
  expect(steps.next([first.value[0].read(reply(), 0)]).value).toMatchObject({
    action: "pass",
    estimate: { least: 40, cost: 40 },
  });
});

test.for([
  ["timed out", { timed_out: true }],
  ["lost a shard", { _shards: { total: 3, failed: 1 } }],
  ["skipped a cluster", { _clusters: { total: 2, skipped: 1 } }],
  ["has no aggregations", { aggregations: undefined }],
  ["lacks a count", { aggregations: { _bg: { doc_count: 900 } } }],
  ["has a negative count", { aggregations: { ...reply().aggregations, n0distinct: { value: -1 } } }],
])("an answer that %s teaches nothing", ([, flaw]) => {
  const { steps, first } = start(large);
  expect(() => first.value[0].read(reply(flaw), 0)).toThrow(UnusableReply);
  expect(steps.next([undefined]).value).toMatchObject({
    action: "rewrite",
    warnings: [expect.stringContaining("not measured")],
  });
});

test("a document with many values can fill many buckets", () => {
  const costWith = (tags) => {
    const { steps, first } = start(
      { aggs: nest(terms("tags", MAX_INT), terms("user", MAX_INT)) },
      { defaults: { buckets: { max: 1e6 } } },
    );
    const counts = (name, values) => ({
      [`${name}values`]: { value: values },
      [`${name}missing`]: { doc_count: 0 },
      [`${name}distinct`]: { value: 60 },
    });
    const reading = first.value[0].read(
      reply({ aggregations: { _bg: { doc_count: 900 }, ...counts("n0", tags), ...counts("n1", 900) } }),
      0,
    );
    return steps.next([reading]).value.estimate.cost;
  };
  expect([costWith(900), costWith(2000)]).toEqual([60 + 900, 60 + 60 * 60]);
});

test("onFailure: pass forwards what is undecided, and not what is over for sure", () => {
  const options = { defaults: { measure: { onFailure: "pass" } } };
  expect(judge({ aggs: nest(every("1s")) }, options).action).toBe("pass");
  expect(judge({ aggs: nest(every("1s", { extended_bounds: { min: 0, max: 1e12 } })) }, options).action).toBe("reject");
});
