import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { bulk } from "../../engines/events.ts";
import { createFrozenIndex } from "../../engines/frozen.ts";
import { type RunningGuard, send, startGuard } from "../../engines/guard.ts";
import { requestOk } from "../../engines/http.ts";
import { histogramOf, ndjson, STRICT, termsOf } from "../proxy/fixtures.ts";
import { ENGINE_IDS, onEngines, uniqueName } from "../support/shared-engines.ts";

const VERSION_7 = "application/vnd.elasticsearch+json;compatible-with=7";
const ACTION = "x-bucketguard-action";

onEngines(ENGINE_IDS, (engine) => {
  const isEight = engine.id === "elasticsearch-8.19";
  const hasTierField = isEight || engine.id === "elasticsearch-7.17";
  const name = uniqueName("endpoints");
  const [hot, frozen, scratch] = [`${name}-t-hot`, `${name}-t-frozen`, `${name}-scratch`];
  const tiered = `${name}-t-*`;
  let guard: RunningGuard;

  beforeAll(async () => {
    const settings = { number_of_replicas: 0 };
    const documents = [{ old: "x", kind: "a" }];
    await requestOk(engine, "PUT", `/${scratch}`, { settings });
    await requestOk(engine, "PUT", `/${hot}`, { settings });
    await bulk(engine, hot, [{ kind: "a" }, { kind: "b" }]);
    if (hasTierField) await createFrozenIndex(engine, frozen, { shards: 1, mappings: {}, documents });
    else await bulk(engine, frozen, documents);
    guard = await startGuard({
      upstream: { urls: [engine.url], ...(!hasTierField && { tiers: { data_frozen: { indices: [frozen] } } }) },
      defaults: STRICT,
      policies: [{ name: "tiered", match: { index: [tiered] }, tiers: { exclude: ["data_frozen", "data_cold"] } }],
    });
  });
  afterAll(async () => {
    await guard.close();
    await engine.request("DELETE", `/${hot},${frozen},${scratch}`);
  });

  describe.each(isEight ? [{}, { accept: VERSION_7, "content-type": VERSION_7 }] : [{}])("with %j", (headers) => {
    test.each(["_doc", "_create", "_update", "_alias"])("/i/%s/_search is judged only if it searches", async (type) => {
      const path = `/${scratch}/${type}/_search`;
      const direct = await send(engine.url, "POST", path, termsOf(500), headers);
      const guarded = await guard.request("POST", path, termsOf(500), headers);
      expect(guarded.headers[ACTION]).toBe(direct.body.hits ? "rewrite" : undefined);
      expect("hits" in guarded.body).toBe("hits" in direct.body);
    });
  });

  test("the first request of a scroll is judged, and the rest are not", async () => {
    const first = await guard.request("POST", "/events/_search?scroll=10s", { ...termsOf(500), size: 1 });
    expect(first.body.aggregations.hosts.buckets).toHaveLength(50);
    const scroll = { scroll_id: first.body._scroll_id };
    const next = await guard.request("POST", "/_search/scroll", scroll);
    await guard.request("DELETE", "/_search/scroll", scroll);
    expect(next.body.hits.hits).toHaveLength(1);
    expect(next.headers[ACTION]).toBeUndefined();
  });

  test.skipIf(engine.id === "elasticsearch-7.6")("a search of a point in time is judged", async () => {
    const isOpenSearch = engine.id.startsWith("opensearch");
    const path = isOpenSearch ? "/_search/point_in_time" : "/_pit";
    const { body } = await guard.request("POST", `/events${path}?keep_alive=10s`);
    const id = body.id ?? body.pit_id;
    const reply = await guard.request("POST", "/_search", { ...termsOf(500), pit: { id } });
    await guard.request("DELETE", path, isOpenSearch ? { pit_id: [id] } : { id });
    expect(reply.body.aggregations.hosts.buckets).toHaveLength(50);
  });

  test.each([
    ["", undefined, 2],
    ["?q=kind:a", undefined, 1],
    ["", { query: { term: { kind: "a" } } }, 1],
  ])("_count%s of %j leaves out the excluded tiers", async (query, body, count) => {
    expect((await engine.request("GET", `/${tiered}/_count${query}`, body)).body.count).toBe(count + 1);
    expect((await guard.request("GET", `/${tiered}/_count${query}`, body)).body.count).toBe(count);
  });

  test("_count with both q and a body gets the engine's error", async () => {
    const reply = await guard.request("POST", `/${tiered}/_count?q=kind:a`, {});
    expect(reply.body.error.reason).toContain("unrecognized parameter: [q]");
  });

  test("_field_caps leaves out the excluded tiers", async () => {
    const path = `/${tiered}/_field_caps?fields=old,kind`;
    expect(Object.keys((await engine.request("GET", path)).body.fields)).toContain("old");
    expect(Object.keys((await guard.request("GET", path)).body.fields)).toEqual(["kind"]);
  });

  describe.skipIf(isEight)("templates", () => {
    const source = '{"size":0,"aggs":{"hosts":{"terms":{"field":"host","size":{{size}}},"meta":{"note":"{{note}}"}}}}';
    const sized = (size: number) => ({ source, params: { size, note: "{{{kept}}} \\{{" } });

    test.each([
      [5, "pass", 5],
      [500, "rewrite", 50],
    ])("a stored one of size %i gets a %s", async (size, action, buckets) => {
      await requestOk(engine, "PUT", `/_scripts/${name}`, { script: { lang: "mustache", source } });
      onTestFinished(async () => void (await engine.request("DELETE", `/_scripts/${name}`)));
      const { params } = sized(size);
      const reply = await guard.request("POST", "/events/_search/template", { id: name, params, profile: true });
      expect(reply.headers[ACTION]).toBe(action);
      expect(reply.body.aggregations.hosts.buckets).toHaveLength(buckets);
      expect(reply.body.aggregations.hosts.meta.note).toBe(params.note);
      expect(reply.body).toHaveProperty("profile");
    });

    test("one that cannot be rendered gets the engine's error", async () => {
      const { status, body } = await engine.request("POST", "/events/_search/template", { id: "missing" });
      expect(status).toBe(404);
      expect(await guard.request("POST", "/events/_search/template", { id: "missing" })).toMatchObject({
        status,
        body,
      });
    });

    test("q, which the engine ignores here, does not replace the query", async () => {
      const reply = await guard.request("POST", `/${tiered}/_search/template?q=kind:b`, { source: { size: 0 } });
      expect(reply.body.hits.total.value).toBe(2);
    });

    test("each of several is judged alone, and keeps its place", async () => {
      const items = [{ source: histogramOf(100) }, sized(500), { id: "missing" }, sized(5)];
      const body = ndjson(...items.flatMap((item) => [{}, item]), { index: tiered }, { source: { size: 0 } });
      const { responses } = (await guard.request("POST", "/events/_msearch/template", body)).body;
      expect(responses).toMatchObject([
        { error: { type: "too_many_buckets_exception" } },
        { aggregations: { hosts: { buckets: { length: 50 } } } },
        { error: { type: "resource_not_found_exception" } },
        { aggregations: { hosts: { buckets: { length: 5 } } } },
        { hits: { total: { value: 2 } } },
      ]);
    });
  });

  test.each(["off", "observe"])("a new alias does not dodge a policy where the default mode is %s", async (mode) => {
    const policies = [{ name: "strict", match: { index: [scratch] }, mode: "enforce", ...STRICT }];
    const lax = await startGuard({ upstream: { urls: [engine.url] }, defaults: { mode }, policies });
    onTestFinished(lax.close);
    const [single, multiple] = [uniqueName("alias"), uniqueName("alias")];
    await requestOk(engine, "PUT", `/${scratch}/_alias/${single}`);
    await requestOk(engine, "PUT", `/${scratch}/_alias/${multiple}`);
    const replies = await Promise.all([
      lax.request("POST", `/${single}/_search`, histogramOf(100)),
      lax.request("POST", "/_msearch", ndjson({ index: multiple }, histogramOf(100))),
    ]);
    expect(replies.map(({ headers }) => headers[ACTION])).toEqual(["reject", "reject"]);
  });
});
