import { afterAll, beforeAll, expect, test } from "vitest";
import { bulk } from "../../engines/events.ts";
import { createFrozenIndex, queryPhases } from "../../engines/frozen.ts";
import { type RunningGuard, startGuard } from "../../engines/guard.ts";
import { nest, terms } from "../support/searches.ts";
import { onEngines, uniqueName } from "../support/shared-engines.ts";

const keyword = { type: "keyword" };
const mappings = {
  properties: {
    timestamp: { type: "date" },
    age: keyword,
    note: { type: "text" },
    shard: { properties: { index: keyword, node: keyword, state: keyword, primary: { type: "boolean" } } },
  },
};
const documents = (age) =>
  Array.from({ length: 30 }, (_, n) => ({
    timestamp: age === "hot" ? Date.now() - n : n,
    age,
    note: `shard ${"moved ".repeat(n % 7)}`,
    shard: { index: `${age}-${n % 3}`, node: "node-1", state: "STARTED", primary: true },
  }));
const scored = ({ body }) => body.hits.hits.map(({ _id, _score }) => [_id, _score]).sort();

onEngines(["elasticsearch-7.17", "elasticsearch-8.19"], (engine) => {
  const prefix = uniqueName(".monitoring-es");
  const [frozen, cold, hot, placed] = ["frozen", "cold", "hot", "placed"].map((name) => `${prefix}-${name}`);
  const path = `/${prefix}-*,metrics-elasticsearch.stack_monitoring.shard-*/_search?ignore_unavailable=true`;
  let guard: RunningGuard;

  beforeAll(async () => {
    await createFrozenIndex(engine, frozen, { shards: 3, mappings, documents: documents("frozen") });
    for (const [index, age, settings] of [
      [hot, "hot", {}],
      [cold, "cold", { "index.routing.allocation.include._tier_preference": "data_cold" }],
      [placed, "placed", { "index.routing.allocation.require._name": "*" }],
    ]) {
      await engine.request("PUT", `/${index}`, { settings, mappings });
      await bulk(engine, index, documents(age));
    }
    guard = await startGuard({ upstream: { urls: [engine.url] } });
  });
  afterAll(async () => {
    await guard.close();
    await engine.request("DELETE", `/${[frozen, cold, hot, placed]}`);
  });

  async function phasesOn(index, search) {
    const before = await queryPhases(engine, index);
    const reply = await search();
    return { reply, phases: (await queryPhases(engine, index)) - before };
  }

  test("Stack Monitoring's search with no time range runs no query phase on a frozen shard", async () => {
    const search = {
      size: 0,
      sort: { timestamp: { order: "desc", unmapped_type: "long" } },
      query: { bool: { filter: [{ term: { "shard.state": "STARTED" } }] } },
      aggs: {
        ...nest(terms("shard.index", 10_000), terms("shard.state", 10), terms("shard.primary", 2)),
        nodes: {
          ...terms("shard.node", 10_000),
          aggs: { indices: { cardinality: { field: "shard.index" } }, state: terms("shard.state", 10) },
        },
      },
    };
    expect((await phasesOn(frozen, () => engine.request("POST", path, search))).phases).toBe(3);
    const { reply, phases } = await phasesOn(frozen, () => guard.request("POST", path, search));
    expect(phases).toBe(0);
    expect(reply.body.hits.total.value).toBe(90);
    expect(reply.body.aggregations.a.buckets).toHaveLength(9);
    expect(reply.headers.warning).toMatch(/excluded data_frozen.*dropped a sort/);
  });

  test.for([
    ["no query", "", { min_score: 0.5 }],
    ["should clauses", "", { query: { bool: { should: [{ match: { note: "moved" } }, { term: { age: "none" } }] } } }],
    ["?q=", "&q=moved&df=note&default_operator=AND", { query: { match_none: {} } }],
    [
      "rescore and post_filter",
      "",
      {
        post_filter: { match: { note: "moved" } },
        rescore: { window_size: 99, query: { rescore_query: { match: { note: "moved" } } } },
      },
    ],
    ["a scroll", "&scroll=10s", {}],
  ])("the other tiers' hits and scores stay as they were: %s", async ([, params, body]) => {
    const search = { size: 200, ...body };
    const expected = scored(await engine.request("POST", `/${[hot, cold, placed]}/_search?pretty${params}`, search));
    const { reply, phases } = await phasesOn(frozen, () => guard.request("POST", path + params, search));
    expect(expected.length).toBeGreaterThan(70);
    expect(scored(reply)).toEqual(expected);
    expect(phases).toBe(0);
  });

  test("a lower time bound reads the frozen tier as asked", async () => {
    const { body, headers } = await guard.request("POST", path, { query: { range: { timestamp: { gte: 0 } } } });
    expect([headers["x-bucketguard-action"], body.hits.total.value]).toEqual(["pass", 120]);
  });

  test("a global aggregation is served, with a warning", async () => {
    const { body, headers } = await guard.request("POST", path, { size: 0, aggs: nest({ global: {} }) });
    expect(body.aggregations.a.doc_count).toBe(120);
    expect(headers.warning).toContain("a global aggregation ignores the query");
  });

  test("a tier that is not write-blocked is skipped too, and lookback hides what is old", async () => {
    const defaults = { tiers: { exclude: ["data_cold"] }, lookback: { field: "timestamp", max: "10d" } };
    const strict = await startGuard({ upstream: { urls: [engine.url] }, defaults });
    const { reply, phases } = await phasesOn(cold, () => strict.request("POST", `/${[hot, cold, placed]}/_search`, {}));
    await strict.close();
    expect([phases, reply.body.hits.total.value]).toEqual([0, 30]);
  });
});

onEngines(["elasticsearch-8.19"], (engine) => {
  test("knn, retrievers and a point in time find nothing frozen", async () => {
    const prefix = uniqueName("vectors");
    const vectors = { properties: { v: { type: "dense_vector", dims: 2, similarity: "l2_norm" } } };
    await createFrozenIndex(engine, `${prefix}-frozen`, { shards: 1, mappings: vectors, documents: [{ v: [0, 0] }] });
    await engine.request("PUT", `/${prefix}-hot`, { mappings: vectors });
    await bulk(engine, `${prefix}-hot`, [{ v: [1, 1] }, { v: [9, 9] }]);
    const guard = await startGuard({
      upstream: { urls: [engine.url] },
      defaults: { tiers: { exclude: ["data_frozen"] } },
    });
    const knn = { field: "v", query_vector: [0, 0], k: 1, num_candidates: 5 };

    for (const search of [
      { knn },
      { retriever: { knn } },
      { retriever: { standard: {} } },
      { retriever: { standard: { filter: { exists: { field: "v" } } } } },
      { knn, query: { match_all: {} } },
    ]) {
      const expected = scored(await engine.request("POST", `/${prefix}-hot/_search`, search));
      expect(expected).not.toEqual([]);
      expect(scored(await guard.request("POST", `/${prefix}-*/_search`, search))).toEqual(expected);
    }
    const { id } = (await guard.request("POST", `/${prefix}-*/_pit?keep_alive=10s`)).body;
    expect((await guard.request("POST", "/_search", { pit: { id } })).body.hits.total.value).toBe(2);
    await guard.close();
    await engine.request("DELETE", `/${prefix}-frozen,${prefix}-hot`);
  });
});
