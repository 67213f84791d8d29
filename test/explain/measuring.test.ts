import { expect, test } from "vitest";
import type { SendProbes } from "../../src/cluster/probes/prober.ts";
import { parseConfig } from "../../src/config/load.ts";
import { explain } from "../../src/explain/explain.ts";
import { unanswered } from "../../src/measure/probe.ts";
import { answered } from "../support/probes.ts";
import { between, every, MAX_INT, nest, terms } from "../support/searches.ts";

/** Without `distinct`, it never answers. */
const clusterOf =
  (distinct?: number): SendProbes =>
  async (steps) =>
    distinct === undefined ? unanswered(steps) : answered(steps, { distinct }).result;

const reportOn = async (body, options = {}) => (await explain(body, options)).searches[0];

test("the report holds what was measured", async () => {
  expect(await reportOn({ aggs: nest(terms("host", MAX_INT)) }, { measure: clusterOf(7) })).toMatchObject({
    action: "pass",
    undecided: false,
    aggregations: [{ measured: { values: 1000, distinct: { atLeast: 7, atMost: 7 } } }],
    warnings: [],
  });
});

test("the report says when measuring failed", async () => {
  expect(await reportOn({ aggs: nest(terms("host", 100_000)) }, { measure: clusterOf() })).toMatchObject({
    action: "rewrite",
    undecided: true,
    warnings: [expect.stringContaining("worst case"), expect.stringContaining("measurement failed")],
  });
});

test.each([
  [terms("host"), 11, 1],
  [terms("host"), 10, 0],
  [terms("host", 10), 11, 0],
  [terms("host", undefined, { include: ["a", "b"] }), 11, 0],
])("%j on %i values gets %i lines of advice", async (level, distinct, lines) => {
  const report = await reportOn({ aggs: nest(level) }, { measure: clusterOf(distinct) });
  expect([report?.action, report?.advice.length]).toEqual(["pass", lines]);
});

test.each([
  ["5m", 1],
  ["1h", 1],
  ["1m", 0],
])("a derivative per %s over five minutes gets %i lines of advice", async (interval, lines) => {
  const aggs = nest(every(interval), { derivative: { buckets_path: "_count" } });
  expect((await reportOn({ query: between("now-5m", "now"), aggs }))?.advice).toHaveLength(lines);
});

test.each([
  ["a shard", { buckets: { maxPerShard: 10_000 } }, nest(terms("user", 5, { shard_size: 50_000 })).a, ["small"]],
  ["memory", { memory: { max: "1kb" } }, nest(terms("user", 5), { cardinality: { field: "ip" } }).a, ["small", "b"]],
])("the culprit of a search that is over only on %s", async (_, defaults, small, culprit) => {
  const report = await reportOn({ aggs: { wide: terms("host", 500), small } }, { config: parseConfig({ defaults }) });
  expect(report?.culprit).toEqual(culprit);
});
