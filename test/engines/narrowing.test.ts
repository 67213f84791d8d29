import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { bulk } from "../../engines/events.ts";
import { queryPhases } from "../../engines/frozen.ts";
import { startGuard } from "../../engines/guard.ts";
import { requestOk } from "../../engines/http.ts";
import { ENGINE_IDS, onEngines, uniqueName } from "../support/shared-engines.ts";

const DAY = 86_400_000;
const mappings = { properties: { "@timestamp": { type: "date" }, age: { type: "keyword" } } };
const DOCUMENTS = [
  { age: "new", "@timestamp": Date.now() },
  { age: "week", "@timestamp": Date.now() - 7 * DAY },
  { age: "old", "@timestamp": "2024-01-15" },
];
const [ALL, MONTH, TODAY] = ["new old week", "new week", "new"];
const [month, today] = [{ lookback: { max: "30d" } }, { lookback: { max: "1d" } }];
const noCold = { tiers: { exclude: ["data_cold"] } };

onEngines(ENGINE_IDS, (engine) => {
  const prefix = uniqueName("narrowing");
  const named = (text: string): string => text.replaceAll("~", prefix);
  const withNames = (value?: object) => value && JSON.parse(named(JSON.stringify(value)));
  const ok = (method: string, path: string, body?: object) => requestOk(engine, method, named(path), withNames(body));
  const isOpenSearch = engine.id.startsWith("opensearch");
  const isOldest = engine.id === "elasticsearch-7.6";
  const isEight = engine.id === "elasticsearch-8.19";
  // This build of Elasticsearch 8 can make a data stream, but not delete it.
  const hasStreams = isOpenSearch;
  const marker = isOldest ? "exclude.temp" : "include._tier_preference";
  const cold = { [`index.routing.allocation.${marker}`]: "data_cold" };
  const policy = (index: string, rules = {}) => ({ name: uniqueName("policy"), match: { index: [index] }, ...rules });
  const created: string[] = [];

  async function create(name: string, settings = {}, aliases = {}, documents: object[] = DOCUMENTS) {
    created.push(name);
    await ok("PUT", `/${name}`, { settings: { number_of_replicas: 0, ...settings }, aliases, mappings });
    await bulk(engine, named(name), documents);
  }

  async function createStream(name: string) {
    await ok("PUT", `/_index_template/${name}`, { index_patterns: [name], data_stream: {}, template: { mappings } });
    for (const document of DOCUMENTS) await ok("POST", `/${name}/_doc?refresh=true`, document);
    return async () => {
      await ok("DELETE", `/_data_stream/${name}`);
      await ok("DELETE", `/_index_template/${name}`);
    };
  }

  async function guarded(settings: object) {
    const upstream = { urls: [engine.url], tiers: { data_cold: { settings: cold } } };
    const guard = await startGuard(withNames({ upstream, ...settings }));
    onTestFinished(guard.close);
    return (path: string, body?: object) => guard.request("POST", named(path), body);
  }

  /** The ages that each index gave. */
  function found({ body }) {
    const ages = {};
    for (const { _index, _source } of body.hits.hits) {
      const name = _index
        .replace(/^(\.ds-)?/, "")
        .replace(`${prefix}-`, "")
        .replace(/(-[\d.]+)+$/, "");
      ages[name] = [...(ages[name]?.split(" ") ?? []), _source.age].sort().join(" ");
    }
    return ages;
  }

  async function pointInTime(targets: string) {
    const path = isOpenSearch ? "/_search/point_in_time" : "/_pit";
    const reply = await ok("POST", `/${targets}${path}?keep_alive=1m`);
    const id = reply.id ?? reply.pit_id;
    onTestFinished(async () => void (await engine.request("DELETE", path, isOpenSearch ? { pit_id: [id] } : { id })));
    return { size: 99, pit: { id } };
  }

  beforeAll(async () => {
    await create("~-logs-a");
    await create("~-logs-audit");
    await create("~-logs-cold", cold);
    await create("~-behind", {}, { "~-logs-alias": {} });
    await create("~-shop");
    await create("~-shop-cold", cold);
    await create("untimed-~", {}, {}, [...DOCUMENTS, { age: "none" }, { age: "both", "@timestamp": [0, Date.now()] }]);
    if (!isOldest) await create("~-logs-hidden", { hidden: true });
    return hasStreams ? createStream("~-logs-stream") : undefined;
  });
  afterAll(async () => void (await ok("DELETE", `/${created}`)));

  describe("a lookback", () => {
    const policies = [policy("~-logs-audit"), policy("~-logs-*", today)];
    const logs = {
      "logs-a": TODAY,
      "logs-audit": ALL,
      "logs-cold": TODAY,
      behind: TODAY,
      ...(hasStreams && { "logs-stream": TODAY }),
    };

    test.for([
      ["none", {}, ALL],
      ["their own", month, MONTH],
    ] as const)("holds for its policy's indices, where the defaults have %s", async ([, defaults, rest]) => {
      const search = await guarded({ defaults, policies: [policy("~-logs-audit", { lookback: null }), policies[1]] });
      const expected = { ...logs, shop: rest, "shop-cold": rest };
      expect(found(await search("/~-*/_search?size=99"))).toEqual(expected);
      expect(found(await search("/~-shop,~-logs-a/_search"))).toEqual({ shop: rest, "logs-a": TODAY });
      if (!isOldest) expect(found(await search("/_search", await pointInTime("~-*")))).toEqual(expected);
    });

    test.for(["off", "observe"])("of the defaults spares a policy in mode %s", async (mode) => {
      const search = await guarded({ defaults: today, policies: [policy("~-shop", { mode })] });
      expect(found(await search("/~-shop,~-logs-a/_search"))).toEqual({ shop: ALL, "logs-a": TODAY });
    });

    test.skipIf(isOldest)("tells whose a hidden index is", async () => {
      const body = await pointInTime("~-logs-hidden,~-shop");
      const narrowing = await guarded({ policies });
      expect(found(await narrowing("/_search", body))).toEqual({ "logs-hidden": TODAY, shop: ALL });
      const sparing = await guarded({ defaults: today, policies: [policy("~-logs-*", { lookback: null })] });
      expect(found(await sparing("/_search", body))).toEqual({ "logs-hidden": ALL, shop: TODAY });
    });

    test("spares an index that is newer than the list", async () => {
      const search = await guarded({ policies });
      await ok("PUT", "/~-late-a/_doc/1?refresh=true", DOCUMENTS[2]);
      onTestFinished(async () => void (await ok("DELETE", "/~-late-a")));
      expect(found(await search("/~-l*-a/_search"))).toEqual({ "logs-a": TODAY, "late-a": "old" });
    });

    test("keeps documents with no time, or with one recent time", async () => {
      const search = await guarded({ defaults: today });
      expect(Object.values(found(await search("/untimed-~/_search")))).toEqual(["both new none"]);
      const unmapped = await guarded({ defaults: { lookback: { field: "absent", max: "1d" } } });
      expect(found(await unmapped("/~-shop/_search"))).toEqual({ shop: ALL });
    });

    test("leaves a lower bound alone, however it is written", async () => {
      const search = await guarded({ defaults: today });
      const text = "@timestamp:[2024-01-01 TO 2024-01-31]";
      const range = { range: { "@timestamp": { gte: "2024-01-01", lte: "2024-01-31" } } };
      for (const body of [
        { query: { query_string: { query: text } } },
        { query: { query_string: { query: '"2024-01-15"' } } },
        { query: { wrapper: { query: btoa(JSON.stringify(range)) } } },
        { query: { term: { "@timestamp": "2024-01-15" } } },
        { post_filter: range },
      ]) {
        expect(found(await search("/~-shop/_search", body)), JSON.stringify(body)).toEqual({ shop: "old" });
      }
      expect(found(await search(`/~-shop/_search?q=${encodeURIComponent(text)}`))).toEqual({ shop: "old" });
      expect(found(await search("/~-shop/_search?q=age:*"))).toEqual({ shop: TODAY });
    });

    test.runIf(isEight)("leaves a lower bound in a knn query's filter alone", async () => {
      const v = { type: "dense_vector", dims: 2, similarity: "l2_norm" };
      await ok("PUT", "/vectors-~", { mappings: { properties: { v } } });
      created.push("vectors-~");
      await bulk(engine, named("vectors-~"), [{ ...DOCUMENTS[2], v: [1, 1] }]);
      const knn = { field: "v", query_vector: [0, 0], filter: { range: { "@timestamp": { gte: "2024-01-01" } } } };
      const search = await guarded({ defaults: today });
      expect((await search("/vectors-~/_search", { query: { knn } })).body.hits.hits).toHaveLength(1);
    });
  });

  describe("an excluded tier", () => {
    const policies = [policy("~-logs-*", noCold)];

    test("is kept from its policy's indices only", async () => {
      const search = await guarded({ policies });
      const targets = "~-logs-a,~-logs-cold,~-shop-cold";
      const expected = { "logs-a": ALL, "shop-cold": ALL };
      expect(found(await search(`/${targets}/_search`))).toEqual(expected);
      if (!isOldest) expect(found(await search("/_search", await pointInTime(targets)))).toEqual(expected);
      const sparing = await guarded({ defaults: noCold, policies: [policy("~-shop*", { tiers: { exclude: [] } })] });
      expect(found(await sparing(`/${targets}/_search`))).toEqual(expected);
    });

    test("is not asked under one policy, nor under several but on Elasticsearch 7.17", async () => {
      const search = await guarded({ policies });
      const before = await queryPhases(engine, named("~-logs-cold"));
      await search("/~-logs-*/_search");
      if (engine.id !== "elasticsearch-7.17") await search("/~-*/_search");
      expect(await queryPhases(engine, named("~-logs-cold"))).toBe(before);
    });

    test("gives a Warning only where it holds an index of the search and its policy", async () => {
      const search = await guarded({ policies });
      const body = { size: 0, sort: "age", aggs: { all: { global: {} } } };
      expect((await search("/~-logs-a,~-shop-cold/_search", body)).headers.warning).toBeUndefined();
      expect((await search("/~-logs-a*/_search", body)).headers.warning).toBeUndefined();
      expect((await search("/~-logs-*/_search", body)).headers.warning).toContain("excluded data_cold");
    });

    test("leaves the scores of collapsed hits as they were", async () => {
      const search = await guarded({ defaults: noCold });
      const collapse = { field: "age", inner_hits: { name: "all" } };
      const aggs = { groups: { cardinality: { field: "age" } } };
      const shown = ({ hits, aggregations }) => [hits, aggregations];
      for (const body of [
        { collapse },
        { collapse, post_filter: { term: { age: "new" } } },
        { collapse, sort: "age", aggs },
        { collapse: { ...collapse, inner_hits: { name: "all", sort: ["age"] } }, aggs },
        ...(isOpenSearch ? [{ collapse, aggs }] : []),
        ...(isEight ? [{ collapse, retriever: { standard: {} } }] : []),
      ]) {
        const expected = shown(await ok("POST", "/~-shop/_search", body));
        expect(shown((await search("/~-shop*/_search", body)).body), JSON.stringify(body)).toEqual(expected);
      }
    });

    test("leaves an index with no mapping in _field_caps", async () => {
      await ok("PUT", "/~-shop-unmapped");
      onTestFinished(async () => void (await ok("DELETE", "/~-shop-unmapped")));
      const search = await guarded({ defaults: noCold });
      const { body } = await search("/~-shop*/_field_caps?fields=*");
      expect(body.indices.sort()).toEqual(["~-shop", "~-shop-unmapped"].map(named));
    });
  });
});
