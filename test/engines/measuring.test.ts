import { afterAll, beforeAll, expect, test } from "vitest";
import { bulk, EVENT_MAPPINGS as mappings } from "../../engines/events.ts";
import { createFrozenIndex, queryPhases } from "../../engines/frozen.ts";
import { type RunningGuard, startGuard } from "../../engines/guard.ts";
import { runCli } from "../cli/run-cli.ts";
import { between, every, NOW, nest, terms } from "../support/searches.ts";
import { ENGINE_IDS, onEngines, uniqueName } from "../support/shared-engines.ts";

const HOUR = 3_600_000;
const events = (count, status) =>
  Array.from({ length: count }, (_, n) => ({ "@timestamp": NOW - n * 1000, user: `${status}-${n}`, status }));
const allOf = (field, more = {}) => ({ size: 0, aggs: nest(terms(field, 100_000)), ...more });
const guardOn = ({ url }, defaults = {}) =>
  startGuard({
    upstream: { urls: [url] },
    defaults: { buckets: { max: 100 }, measure: { timeout: "60s" }, ...defaults },
  });
const outcome = ({ headers, body }) => [headers["x-bucketguard-action"], body.aggregations?.a.buckets.length];

onEngines(ENGINE_IDS, (engine) => {
  const index = uniqueName("measured");
  const alias = uniqueName("few");
  const isOld = engine.id === "elasticsearch-7.6";
  let guard: RunningGuard;
  const search = async (path, body) => outcome(await guard.request("POST", path, body));

  beforeAll(async () => {
    const aliases = { [alias]: { filter: { term: { status: "few" } } } };
    await engine.request("PUT", `/${index}`, {
      settings: { number_of_shards: 2, number_of_replicas: 0 },
      mappings,
      aliases,
    });
    // The routing values "1" and "4" fall on different shards of two.
    const lines = (routing, documents) => documents.flatMap((document) => [{ index: { routing } }, document]);
    const body = [...lines("1", events(20, "few")), ...lines("4", events(500, "many"))];
    await engine.request("POST", `/${index}/_bulk?refresh`, body.map((line) => `${JSON.stringify(line)}\n`).join(""));
    guard = await guardOn(engine);
  });
  afterAll(async () => {
    await guard.close();
    await engine.request("DELETE", `/${index}`);
  });

  test("a measurement follows the search's routing, and a filtered alias", async () => {
    expect((await search(`/${index}/_search`, allOf("user")))[0]).toBe("rewrite");
    expect(await search(`/${index}/_search?routing=1`, allOf("user"))).toEqual(["pass", 20]);
    expect(await search(`/${alias}/_search`, allOf("user"))).toEqual(["pass", 20]);
  });

  test.runIf(engine.id.startsWith("elasticsearch") && !isOld)("a measurement sees runtime fields", async () => {
    const shadowed = { runtime_mappings: { user: { type: "keyword" } }, query: { term: { user: "few-1" } } };
    expect(await search(`/${index}/_search`, allOf("user", shadowed))).toEqual(["pass", 1]);
  });

  test.skipIf(isOld)("a measurement sees the search's point in time", async () => {
    const own = uniqueName("moment");
    await engine.request("PUT", `/${own}`, { mappings });
    try {
      await bulk(engine, own, events(20, "before"));
      const endpoint = engine.id.startsWith("opensearch") ? "_search/point_in_time" : "_pit";
      const { body } = await engine.request("POST", `/${own}/${endpoint}?keep_alive=1m`);
      await bulk(engine, own, events(500, "after"));
      expect(await search("/_search", allOf("user", { pit: { id: body.id ?? body.pit_id } }))).toEqual(["pass", 20]);
    } finally {
      await engine.request("DELETE", `/${own}`);
    }
  });

  test("a missing index gets the engine's own answer, alone and in an _msearch", async () => {
    const absent = uniqueName("absent");
    const direct = await engine.request("POST", `/${absent}/_search`, allOf("user"));
    expect(await guard.request("POST", `/${absent}/_search`, allOf("user"))).toMatchObject({
      status: 404,
      body: direct.body,
    });
    const lines = [absent, alias].flatMap((name) => [{ index: name }, allOf("user")]);
    const { body } = await guard.request(
      "POST",
      "/_msearch",
      lines.map((line) => `${JSON.stringify(line)}\n`).join(""),
    );
    expect(body.responses).toMatchObject([direct.body, { status: 200 }]);
  });

  test("a sliding panel is measured once", async () => {
    const refresh = async (end) => {
      const before = await queryPhases(engine, index);
      const query = between(new Date(end - HOUR).toISOString(), new Date(end).toISOString());
      expect(await search(`/${index}/_search?request_cache=false`, allOf("status", { query }))).toEqual(["pass", 2]);
      return (await queryPhases(engine, index)) - before;
    };
    expect([await refresh(NOW), await refresh(NOW + 5000), await refresh(NOW + 10_000)]).toEqual([6, 2, 2]);
  });

  test.runIf(engine.id === "elasticsearch-8.19")("explain shows what it measured, and advises", async () => {
    const explain = (body, ...flags) => runCli(["explain", "--upstream", engine.url, ...flags], JSON.stringify(body));
    const body = { aggs: nest(terms("user"), every("1s")) };
    const { stdout } = await explain(body, "--index", alias);
    expect(stdout).toMatch(/^a > b .* 2026-01-15T11:59:41.000Z to 2026-01-15T12:00:00.000Z$/m);
    expect(stdout).toMatch(
      /^Verdict +pass\nHeap +at worst .*\nAdvice +a has no size, so it shows at most 10 of 20 values/m,
    );
    expect(await explain(body, "--index", uniqueName("absent"))).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("status 404, index_not_found_exception"),
    });
  });
});

onEngines(["elasticsearch-7.17", "elasticsearch-8.19"], (engine) => {
  test("a measurement stays off an excluded frozen tier", async () => {
    const [hot, frozen] = [uniqueName("hot"), uniqueName("frozen")];
    const guard = await guardOn(engine, { tiers: { exclude: ["data_frozen"] } });
    try {
      await createFrozenIndex(engine, frozen, { shards: 2, mappings, documents: events(500, "old") });
      await engine.request("PUT", `/${hot}`, { mappings });
      await bulk(engine, hot, events(20, "new"));
      const before = await queryPhases(engine, frozen);
      const { headers } = await guard.request("POST", `/${hot},${frozen}/_search`, allOf("user"));
      expect(headers["x-bucketguard-estimate"]).toBe("20");
      expect(await queryPhases(engine, frozen)).toBe(before);
    } finally {
      await guard.close();
      await engine.request("DELETE", `/${hot},${frozen}`);
    }
  });
});
