import { describe, expect, test } from "vitest";
import { decide } from "../../src/decide/decide.ts";
import { readTree } from "../../src/estimate/tree/tree.ts";
import { preflightAggregations } from "../../src/measure/preflight.ts";
import { answered } from "../support/probes.ts";
import { every, judge, lastDays, MAX_INT, nest, situation, terms } from "../support/searches.ts";

function measured(body, options = {}, data = {}, change?) {
  const { search, context } = situation(body, options);
  const { result, probes } = answered(decide(search, context), data, change);
  return { decision: result, probes };
}

const OPENSEARCH = { engine: "opensearch@2.19" };
const BILLIONS = { documents: 5e9 };
const large = { aggs: nest(terms("host", 100_000)) };
const failing = () => ({});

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
  expect(measured(body, { defaults }).probes).toEqual([]);
});

test("a scan of few documents decides a search that only looks big", () => {
  const { decision } = measured(large, {}, { distinct: 40 });
  expect(decision).toMatchObject({ action: "pass", isUndecided: false, estimate: { least: 40, cost: 40 } });
});

test("a histogram with no range is cleared by one probe with no query", () => {
  const { decision, probes } = measured({ query: { term: { a: 1 } }, aggs: nest(every("1d")) }, {}, BILLIONS);
  expect(decision).toMatchObject({ action: "pass", isUndecided: false });
  expect(probes).toHaveLength(1);
  expect(probes[0].body.query).toBeUndefined();
});

test.for([
  ["a harmless search", nest(terms("host", MAX_INT), terms("rack", MAX_INT)), 200, "pass"],
  ["a doomed one", nest(terms("user", 100_000), terms("status", 5)), 40_000, "reject"],
])("on billions of documents, %s gets no scan", ([, aggs, distinct, action]) => {
  const { decision, probes } = measured(
    { aggs },
    { defaults: { buckets: { onExcess: "reject" } } },
    { ...BILLIONS, distinct },
  );
  expect(decision.action).toBe(action);
  for (const { body } of probes) expect(body.aggs === undefined || body.terminate_after > 0).toBe(true);
});

test.for([
  ["fills its buckets", 1e6, 0],
  ["is mostly gaps", 5, 1],
])("on billions of documents, a doomed histogram with no range that %s", ([, distinct, scans]) => {
  const { decision, probes } = measured({ aggs: nest(every("1s")) }, {}, { ...BILLIONS, distinct });
  expect(probes.filter(({ body }) => body.aggs?.page && !body.terminate_after)).toHaveLength(scans);
  expect(decision.action).toBe(scans > 0 ? "reject" : "rewrite");
});

test("a slice proves no excess where its terms could lose to others", () => {
  const aggs = nest(terms("user", 20_000), terms("status", 5));
  expect(measured({ aggs }, {}, { ...BILLIONS, distinct: 19_000 }).decision).toMatchObject({
    action: "pass",
    isUndecided: true,
  });
});

test.for([{ knn: {} }, { rank: {} }, { ext: {} }, { slice: {} }, { terminate_after: 5 }, { query: { knn: {} } }])(
  "a search with %j is not measured under its query, which a probe could not match",
  (more) => {
    expect(measured({ ...large, ...more }, {}, { distinct: 1e6 })).toMatchObject({
      probes: [],
      decision: { action: "pass", isUndecided: true },
    });
  },
);

describe.for([
  ["timed out", { timed_out: true }],
  ["lost a shard", { _shards: { total: 3, successful: 2, failed: 1 } }],
  ["lacks an unassigned shard", { _shards: { total: 3, successful: 2, failed: 0 } }],
  ["skipped a cluster", { _clusters: { total: 2, skipped: 1 } }],
  ["has no aggregations", { aggregations: undefined }],
  ["lacks a count", { aggregations: { documents: { doc_count: 900 } } }],
])("an answer that %s", ([, flaw]) => {
  const decisionUnder = (onFailure) =>
    measured(large, { defaults: { measure: { onFailure } } }, { distinct: 1e6, documents: 400_000 }, (reply) => ({
      ...reply,
      ...flaw,
    })).decision;

  test("changes nothing by default", () => {
    expect(decisionUnder(undefined)).toMatchObject({ action: "pass", isUndecided: true, warnings: [] });
  });

  test("leaves the static bound under onFailure: bound", () => {
    expect(decisionUnder("bound")).toMatchObject({
      action: "rewrite",
      warnings: [expect.stringContaining("not measured")],
    });
  });
});

test("a document with many values can fill many buckets", () => {
  const body = { aggs: nest(terms("tags", MAX_INT), terms("user", MAX_INT)) };
  const costWith = (values) => measured(body, {}, { documents: 900, distinct: 60, values }).decision.estimate.cost;
  expect([costWith(900), costWith(2000)]).toEqual([60 + 900, 60 + 60 * 60]);
});

test("onFailure: pass forwards what is undecided, and not what is over for sure", () => {
  const options = { defaults: { measure: { onFailure: "pass" } } };
  expect(judge({ aggs: nest(every("1s")) }, options).action).toBe("pass");
  expect(judge({ aggs: nest(every("1s", { extended_bounds: { min: 0, max: 1e12 } })) }, options).action).toBe("reject");
});

describe("a memory risk gets no trial, even where measuring fails", () => {
  const unread = { extended_bounds: { min: "Jan 1986", max: "Jan 2026" } };
  const padded = (field) => ({ histogram: { field, interval: 1, extended_bounds: { min: 1, max: 100 } } });
  test.for([
    ["seconds with no range", nest(every("1s")), OPENSEARCH, "reject"],
    ["bounds that cannot be read", nest(every("1d", unread)), OPENSEARCH, "reject"],
    ["a number with no range", nest({ histogram: { field: "n", interval: 1 } }), OPENSEARCH, "reject"],
    ["empty buckets under empty buckets", nest(every("1m"), padded("n")), {}, "reject"],
    [
      "a sketch for each of any number of terms",
      nest(terms("a", MAX_INT), { cardinality: { field: "b" } }),
      {},
      "reject",
    ],
    ["but days with no range are none", nest(every("1d")), OPENSEARCH, "pass"],
    ["nor is a histogram that the engine stops in time", nest(every("1s", unread)), {}, "pass"],
  ])("%s", ([, aggs, options, action]) => {
    const { decision } = measured({ aggs }, options, {}, failing);
    expect(decision.action).toBe(action);
    expect(decision.warnings.join().includes("too risky to try")).toBe(action !== "pass");
  });

  test("its sketches are capped, and its sizes left to a trial", () => {
    const aggs = nest(terms("a", 70_000), { cardinality: { field: "b", precision_threshold: 40_000 } });
    expect(measured({ aggs }, {}, {}, failing).decision).toMatchObject({
      changes: [{ rule: "cap-memory" }],
      isUndecided: true,
    });
  });
});

describe("the check of a rejected search's syntax", () => {
  const probesOf = (aggs) => {
    const { search, context } = situation({ aggs });
    return answered(preflightAggregations(readTree(search, context.now))).probes;
  };
  const lethal = every("1s", { extended_bounds: { min: 0, max: 1e12 } });

  test("keeps each mistake, and can build nothing", () => {
    const [{ body, params }] = probesOf(nest(terms("a", MAX_INT, { sise: 5 }), lethal, terms("b", -1)));
    expect(JSON.parse(JSON.stringify(body.aggs))).toEqual(
      nest(terms("a", 1, { sise: 5 }), every("1s"), terms("b", -1)),
    );
    expect([body.query, params.preference]).toEqual([{ match_none: {} }, "_shards:2147483647"]);
  });

  test("is left out under global, which ignores the query", () => {
    expect(probesOf(nest({ global: {} }, lethal))).toEqual([]);
  });
});

test("terms with no documents are not asked for under a filter, which would pad them from other shards", () => {
  const splitOf = (min_doc_count) => {
    const aggs = nest({ auto_date_histogram: { field: "t", buckets: 100 } }, terms("a", 1000, { min_doc_count }));
    const options = { defaults: { buckets: { onExcess: "split" }, measure: { enabled: false } } };
    return measured({ aggs }, options).decision.changes.some(({ rule }) => rule === "split");
  };
  expect([splitOf(1), splitOf(0)]).toEqual([true, false]);
});
