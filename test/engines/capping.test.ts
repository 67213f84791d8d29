import { expect, onTestFinished, test } from "vitest";
import { bulk } from "../../engines/events.ts";
import { startGuard } from "../../engines/guard.ts";
import { bucketsIn, failsOnBuckets } from "../../engines/replies.ts";
import { every, lastDays, nest, terms } from "../support/searches.ts";
import { EVENTS_END, onEngines, uniqueName } from "../support/shared-engines.ts";

async function guardOf(engine, defaults = {}) {
  const guard = await startGuard({ upstream: { urls: [engine.url] }, defaults });
  onTestFinished(guard.close);
  return guard;
}

const MEASURING = [{ enabled: false }, { timeout: "60s" }];

onEngines(["elasticsearch-7.6"], (engine) => {
  test.for(MEASURING)("Stack Monitoring's shard summary of 12,000 indices gets buckets: %j", async (measure) => {
    const index = uniqueName(".monitoring-es");
    const keyword = { type: "keyword" };
    const mappings = {
      properties: { shard: { properties: { index: keyword, state: keyword, primary: { type: "boolean" } } } },
    };
    await engine.request("PUT", `/${index}`, { settings: { number_of_replicas: 0 }, mappings });
    onTestFinished(async () => void (await engine.request("DELETE", `/${index}`)));
    await bulk(
      engine,
      index,
      Array.from({ length: 24_000 }, (_, n) => ({
        shard: { index: `index-${n >> 1}`, state: "STARTED", primary: n % 2 === 0 },
      })),
    );
    const aggs = nest(
      terms("shard.index", 10_000),
      { filter: { term: { "shard.state": "STARTED" } } },
      terms("shard.primary", 2),
    );

    expect(failsOnBuckets(await engine.request("POST", `/${index}/_search`, { size: 0, aggs }))).toBe(true);
    const { body } = await (await guardOf(engine, { measure })).request("POST", `/${index}/_search`, { size: 0, aggs });
    expect(body._shards.failed).toBe(0);
    expect(body.aggregations.a.buckets.length).toBeGreaterThan(3000);
    expect(body.aggregations.a.buckets[0].b.c.buckets).toHaveLength(2);
  });
});

onEngines(["elasticsearch-8.19"], (engine) => {
  test.for(MEASURING)("200 hosts by the minute over 30 days get an answer that uses the limit: %j", async (measure) => {
    const search = { size: 0, query: lastDays(30, EVENTS_END), aggs: nest(terms("host", 200), every("1m")) };
    expect(failsOnBuckets(await engine.request("POST", "/events/_search", search))).toBe(true);
    const { body, headers } = await (await guardOf(engine, { measure })).request("POST", "/events/_search", search);
    expect(headers.warning).toContain("a > b: fixed_interval 1m -> 3h");
    expect(bucketsIn(body.aggregations)).toBeGreaterThan(65_536 / 4);
    expect(bucketsIn(body.aggregations)).toBeLessThanOrEqual(65_536);
  });
});

onEngines(["opensearch-2.19", "opensearch-3"], (engine) => {
  const extended_bounds = { min: EVENTS_END - 40 * 365 * 86_400_000, max: EVENTS_END };

  test("40 years of 10s buckets, which would kill the node, never reach it", async () => {
    const index = uniqueName("lethal");
    await engine.request("PUT", `/${index}`, { mappings: { properties: { "@timestamp": { type: "date" } } } });
    onTestFinished(async () => void (await engine.request("DELETE", `/${index}`)));
    const search = { size: 0, aggs: nest(every("10s", { extended_bounds })) };

    const rejecting = await guardOf(engine, { buckets: { onExcess: "reject" } });
    expect(await rejecting.request("POST", `/${index}/_search`, search)).toMatchObject({ status: 400 });
    expect((await engine.request("GET", `/${index}/_stats/search`)).body._all.total.search.query_total).toBe(0);

    const bounded = { ...search, query: lastDays(30, EVENTS_END) };
    const { body } = await (await guardOf(engine)).request("POST", "/events/_search", bounded);
    expect(bucketsIn(body.aggregations)).toBe(58_401);
  });
});
