import { gunzipSync, gzipSync } from "node:zlib";
import { Client as ElasticClient } from "@elastic/elasticsearch";
import { Client as OpenSearchClient } from "@opensearch-project/opensearch";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { type RunningGuard, send, startGuard } from "../../engines/guard.ts";
import { histogramOf, ndjson, STRICT, termsOf } from "../proxy/fixtures.ts";
import { ENGINE_IDS, onEngines, uniqueName } from "../support/shared-engines.ts";

const JSON_TYPE = { "content-type": "application/json" };
const VENDOR_TYPE = "application/vnd.elasticsearch+json;compatible-with=8";

onEngines(ENGINE_IDS, (engine) => {
  const hasTypes = engine.id.startsWith("elasticsearch-7");
  let guard: RunningGuard;
  beforeAll(async () => {
    guard = await startGuard({ upstream: { urls: [engine.url] }, defaults: STRICT });
  });
  afterAll(() => guard.close());

  function scratchIndex(): string {
    const index = uniqueName("proxy");
    onTestFinished(async () => void (await engine.request("DELETE", `/${index}`)));
    return index;
  }

  describe("relay", () => {
    test("learns the engine and its limits", () => {
      const learnt = guard.logs.find((line) => line.engine);
      expect(learnt?.engine).toContain(engine.id.replace("-", "@"));
      const byFamily = engine.id.startsWith("opensearch") ? 65_535 : 65_536;
      expect(learnt?.maxBuckets).toBe(engine.id === "elasticsearch-7.6" ? 10_000 : byFamily);
      expect(learnt?.requestBreakerBytes).toBeGreaterThan(2 ** 26);
    });

    test("writes and reads documents whose ids look like paths", async () => {
      const index = scratchIndex();
      const ids = ["..", "a/b+c", "100%"];
      const lines = ids.flatMap((_id) => [{ index: { _id } }, '{"big":9223372036854775807}']);
      expect((await guard.request("POST", `/${index}/_bulk`, ndjson(...lines), JSON_TYPE)).body.errors).toBe(false);
      for (const id of ids) {
        const path = `/${index}/_doc/${encodeURIComponent(id)}`;
        const direct = await send(engine.url, "GET", path);
        expect(direct.body._id).toBe(id);
        const guarded = await guard.request("GET", path);
        expect(guarded).toEqual({ ...direct, headers: { ...direct.headers, connection: "close" } });
      }
      expect((await guard.request("HEAD", `/${index}`)).status).toBe(200);
    });

    test("leaves a compressed reply compressed", async () => {
      const reply = await guard.request("GET", "/events/_mapping", undefined, { "accept-encoding": "gzip" });
      expect(JSON.parse(String(gunzipSync(reply.bytes)))).toHaveProperty("events");
    });

    test("treats /index/_doc/_search as the engine does", async () => {
      const index = scratchIndex();
      await engine.request("PUT", `/${index}`);
      const reply = await guard.request("POST", `/${index}/_doc/_search`, termsOf(500));
      expect(reply.body).toHaveProperty(hasTypes ? "hits" : "result");
      expect(reply.headers["x-bucketguard-action"]).toBe(hasTypes ? "rewrite" : undefined);
    });
  });

  describe("_search", () => {
    const text = JSON.stringify(termsOf(500));
    const source = `source_content_type=application/json&source=${encodeURIComponent(text)}`;

    test.each([
      ["a POST", "POST", "/events/_search", text, JSON_TYPE],
      ["a GET with a body", "GET", "/events/_search//?pretty;size=0", text, JSON_TYPE],
      ["?index=", "POST", "/_search?index=events", text, JSON_TYPE],
      ["?source=", "GET", `/events/_search?${source}`, undefined, {}],
      ["gzip", "POST", "/events/_search", gzipSync(text), { ...JSON_TYPE, "content-encoding": "gzip" }],
    ])("rewrites %s", async (_, method, path, body, headers) => {
      const direct = await send(engine.url, method, path, body, headers);
      expect(direct.body.aggregations.hosts.buckets).toHaveLength(200);
      const guarded = await guard.request(method, path, body, headers);
      expect(guarded.body.aggregations.hosts.buckets).toHaveLength(50);
    });

    test("answers a rewritten YAML search in YAML", async () => {
      const yaml = "size: 0\naggs: { hosts: { terms: { field: host, size: 500 } } }\n";
      const reply = await guard.request("POST", "/events/_search", yaml, { "content-type": "application/yaml" });
      expect(reply.headers["content-type"]).toContain("yaml");
      expect(reply.body.match(/key: /g)).toHaveLength(50);
    });

    test("leaves an unknown media type for the engine to refuse", async () => {
      const ask = (url: string) => send(url, "POST", "/events/_search", "{}", { "content-type": "text/plain" });
      const [direct, guarded] = await Promise.all([ask(engine.url), ask(guard.url)]);
      expect(direct.status).toBeGreaterThanOrEqual(400);
      expect(guarded).toMatchObject({ status: direct.status, body: direct.body });
    });
  });

  describe("_msearch", () => {
    test("pairs the lines after a leading newline as the engine does", async () => {
      const body = engine.id === "elasticsearch-8.19" ? ndjson("", termsOf(500)) : ndjson("", {}, termsOf(500));
      const direct = await send(engine.url, "POST", "/events/_msearch", body);
      expect(direct.body.responses[0].aggregations.hosts.buckets).toHaveLength(200);
      const guarded = await guard.request("POST", "/events/_msearch", body);
      expect(guarded.body.responses[0].aggregations.hosts.buckets).toHaveLength(50);
    });
  });

  test.runIf(/-(?:7.17|8.19)/.test(engine.id))("the engine takes the parameters that a rewrite changes", async () => {
    const tiered = await startGuard({
      upstream: { urls: [engine.url] },
      defaults: { tiers: { exclude: ["data_frozen"] } },
    });
    onTestFinished(tiered.close);
    const path = "/events/_search?q=host:host-7+AND+status:404;size=0";
    const { hits } = (await engine.request("GET", path)).body;
    const single = await tiered.request("GET", path);
    expect(single).toMatchObject({ headers: { "x-bucketguard-action": "rewrite" }, body: { hits } });
    const item = { size: 0, query: { query_string: { query: "host:host-7 AND status:404" } } };
    const multiple = await tiered.request("POST", "/events/_msearch", ndjson({}, item));
    expect(multiple).toMatchObject({ headers: { "x-bucketguard-action": "rewrite" }, body: { responses: [{ hits }] } });
  });

  test.runIf(engine.id === "elasticsearch-8.19")("a body added to a search keeps Accept's version", async () => {
    const source = `source_content_type=application/json&source=${encodeURIComponent(JSON.stringify(termsOf(500)))}`;
    const reply = await guard.request("GET", `/events/_search?${source}`, undefined, { accept: VENDOR_TYPE });
    expect(reply).toMatchObject({ status: 200, headers: { "content-type": VENDOR_TYPE } });
  });

  test.runIf(engine.id === "elasticsearch-8.19")(
    "the official client shows the Warning and the rejection",
    async () => {
      const client = new ElasticClient({ node: guard.url, compression: true });
      onTestFinished(() => client.close());
      const { warnings } = await client.search({ index: "events", ...termsOf(500) }, { meta: true });
      expect(warnings).toEqual([expect.stringContaining("[bucketguard] ")]);
      await expect(client.search({ index: "events", ...histogramOf(100) })).rejects.toMatchObject({
        message: expect.stringContaining("[bucketguard:too-many-buckets]"),
        meta: { meta: { attempts: 0 } },
      });
      const { responses } = await client.msearch({ index: "events", searches: [{}, histogramOf(100), {}, termsOf(5)] });
      expect(responses).toMatchObject([{ status: 400 }, { status: 200 }]);
      expect((await client.msearch({ searches: [{}, histogramOf(100)] })).responses).toMatchObject([{ status: 400 }]);
    },
  );

  test.runIf(engine.id.startsWith("opensearch"))("OpenSearch's client shows the Warning", async () => {
    const client = new OpenSearchClient({ node: guard.url });
    onTestFinished(() => client.close());
    const { warnings } = await client.search({ index: "events", body: termsOf(500) });
    expect(warnings).toEqual([expect.stringMatching(/^299 OpenSearch-.*\[bucketguard\] /)]);
  });
});
