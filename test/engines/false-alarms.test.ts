import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { bulk } from "../../engines/events.ts";
import { type RunningGuard, startGuard } from "../../engines/guard.ts";
import { bucketsIn } from "../../engines/replies.ts";
import { times } from "../support/fixtures.ts";
import { every, lastDays, MAX_INT, nest, terms } from "../support/searches.ts";
import { ENGINE_IDS, EVENTS_END, onEngines, uniqueName } from "../support/shared-engines.ts";
import { startTap } from "../support/tap.ts";

const oneHost = { bool: { filter: [{ term: { host: "host-7" } }, lastDays(30, EVENTS_END)] } };
const facets = (size) =>
  Object.fromEntries(["host", "service", "rack", "status", "user"].map((field) => [field, terms(field, size)]));

onEngines(ENGINE_IDS, (engine) => {
  let tap: Awaited<ReturnType<typeof startTap>>;
  let guard: RunningGuard;
  beforeAll(async () => {
    tap = await startTap(engine.url);
    guard = await startGuard({ upstream: { urls: [tap.url] }, defaults: { measure: { timeout: "60s" } } });
  });
  afterAll(async () => {
    await guard.close();
    tap.close();
  });

  test.for([
    [
      "ElastAlert",
      { aggs: nest({ filter: lastDays(1, EVENTS_END) }, terms("host", MAX_INT), terms("status", MAX_INT)) },
    ],
    ["Jaeger", { aggs: nest(terms("service", 10_000)) }],
    [
      "Kibana's flight paths",
      { aggs: nest(terms("rack", 10_000), terms("service", 10_000), { top_hits: { size: 1 } }) },
    ],
    ["Kibana's countries", { aggs: nest(terms("host", 65_535)) }],
    ["Grafana with no limit", { query: oneHost, aggs: nest(terms("host", 500), every("10m")) }],
    ["a fragment size", { highlight: { fragment_size: MAX_INT, fields: { "*": {} } }, aggs: nest(terms("host")) }],
    [
      "fields that go together",
      { aggs: nest(terms("host", MAX_INT), terms("service", MAX_INT), terms("rack", MAX_INT)) },
    ],
    [
      "a sparse histogram with no range",
      {
        aggs: nest(terms("host", 5, { shard_size: 5 }), every("30s", { min_doc_count: 1 })),
        query: { range: { bytes: { lt: 20_000 } } },
      },
    ],
    ["a histogram with no range", { aggs: nest(every("1h")) }],
  ])("only looks big: %s", async ([, search]) => {
    const text = JSON.stringify({ size: 0, ...search }, null, 1);
    const { headers, body } = await guard.request("POST", "/events/_search", text, {
      "content-type": "application/json",
    });
    expect([headers["x-bucketguard-action"], headers.warning]).toEqual(["pass", undefined]);
    expect(tap.take().at(-1)).toBe(text);
    expect(body._shards.failed).toBe(0);
    expect(bucketsIn(body.aggregations)).toBeGreaterThan(0);
  });

  test("sketches under a histogram of ranges, which have no minimum to measure, keep their answer", async () => {
    const index = uniqueName("ranges");
    const properties = { host: { type: "keyword" }, sizes: { type: "integer_range" } };
    await engine.request("PUT", `/${index}`, { mappings: { properties } });
    onTestFinished(() => engine.request("DELETE", `/${index}`));
    await bulk(
      engine,
      index,
      times(50, (n) => ({ host: `h${n}`, sizes: { gte: 100 * n, lte: 100 * n + 900 } })),
    );
    const histogram = { histogram: { field: "sizes", interval: 500 } };
    const search = { size: 0, aggs: nest(terms("host", 50), histogram, { cardinality: { field: "host" } }) };
    const [guarded, direct] = await Promise.all(
      [guard, engine].map((to) => to.request("POST", `/${index}/_search`, search)),
    );
    expect([guarded.headers["x-bucketguard-action"], guarded.body.aggregations]).toEqual([
      "pass",
      direct.body.aggregations,
    ]);
  });

  test("a cap shrinks the field that is really large, and leaves its small siblings alone", async () => {
    const small = await startGuard({
      upstream: { urls: [engine.url] },
      defaults: { buckets: { max: 5000 }, measure: { timeout: "60s" } },
    });
    const { headers, body } = await small.request("POST", "/events/_search", { size: 0, aggs: facets(10_000) });
    await small.close();
    expect(headers.warning).toMatch(/"\[bucketguard\] user: size 10000 -> 47\d\d[^;]*"/);
    expect(body.aggregations.host.buckets).toHaveLength(200);
  });

  test("a histogram with no range is capped by its field's minimum and maximum", async () => {
    const { headers, body } = await guard.request("POST", "/events/_search", {
      size: 0,
      aggs: nest(terms("status", 5), every("30s")),
    });
    expect(headers.warning).toMatch(/a > b: fixed_interval 30s -> \d+m/);
    expect(body._shards.failed).toBe(0);
    expect(body.aggregations.a.buckets).toHaveLength(5);
  });

  test("fitToData lowers a size and loses no bucket", async () => {
    const fitting = await startGuard({
      upstream: { urls: [engine.url] },
      defaults: { sizes: { fitToData: true }, measure: { timeout: "60s" } },
    });
    const search = { size: 0, aggs: nest(terms("rack", 5000)) };
    const { headers, body } = await fitting.request("POST", "/events/_search", search);
    await fitting.close();
    expect(headers.warning).toContain("a: size 5000 -> 85");
    expect(body.aggregations).toEqual((await engine.request("POST", "/events/_search", search)).body.aggregations);
  });

  const rankedBy = (field, metric, key = "m") => ({
    size: 0,
    aggs: { a: { ...terms(field, 10, { order: { [key]: "desc" } }), aggs: { m: metric } } },
  });
  const finest = { cardinality: { field: "host", precision_threshold: 40_000 } };

  test("ten users ranked by a fine sketch, which would trip the breaker, get a coarser one", async () => {
    const { status, headers, body } = await guard.request("POST", "/events/_search", rankedBy("user", finest));
    expect(headers.warning).toMatch(/a > m: precision_threshold 40000 -> \d{3}; too risky/);
    expect([status, body._shards.failed, body.aggregations.a.buckets.length]).toEqual([200, 0, 10]);
  });

  test("the same sketch on a small field, and percentiles of few values, pass", async () => {
    const percentiles = { percentiles: { field: "bytes", percents: [50] } };
    for (const search of [rankedBy("rack", finest), rankedBy("host", percentiles, "m.50")]) {
      const { status, headers } = await guard.request("POST", "/events/_search", search);
      expect([status, headers["x-bucketguard-action"]]).toEqual([200, "pass"]);
    }
  });
});
