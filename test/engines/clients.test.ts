import { Client as ElasticClient } from "@elastic/elasticsearch";
import { Client as OpenSearchClient } from "@opensearch-project/opensearch";
import { expect, onTestFinished, test } from "vitest";
import { type RunningGuard, startGuard } from "../../engines/guard.ts";
import { histogramOf, STRICT, termsOf } from "../proxy/fixtures.ts";
import { hasPython, NO_PYTHON, runPython } from "../support/python.ts";
import { onEngines, type SharedEngine, uniqueName } from "../support/shared-engines.ts";

const CAPPED = termsOf(500);
const REJECTED = histogramOf(100);
const DOCUMENTS = Array.from({ length: 250 }, (_, n) => ({ n }));
const WARNING = expect.stringContaining("[bucketguard] ");
const REJECTION = { statusCode: 400, body: { error: { type: "too_many_buckets_exception" } } };

async function setUp(engine: SharedEngine) {
  const guard = await startGuard({ upstream: { urls: [engine.url] }, defaults: STRICT });
  const index = uniqueName("clients");
  onTestFinished(async () => void (await Promise.all([guard.close(), engine.request("DELETE", `/${index}`)])));
  return { guard, index };
}

/** From the metrics, since the log leaves out repeats. */
async function rejections({ adminUrl }: RunningGuard) {
  const metrics = await (await fetch(`${adminUrl}/metrics`)).text();
  return [...metrics.matchAll(/^bucketguard_decisions_total{.*action="reject".*} (\d+)$/gm)].reduce(
    (sum, [, count]) => sum + Number(count),
    0,
  );
}

onEngines(["elasticsearch-8.19"], (engine) => {
  test.each([false, true])("@elastic/elasticsearch, compression: %s", async (compression) => {
    const { guard, index } = await setUp(engine);
    const client = new ElasticClient({ node: guard.url, compression, sniffOnStart: true });
    onTestFinished(() => client.close());
    expect(await new Promise((resolve) => client.diagnostic.once("sniff", resolve))).toBeNull();
    expect(client.connectionPool.connections.map(({ url }) => url.origin)).toEqual([guard.url]);

    const onDocument = () => ({ index: { _index: index } });
    const loaded = await client.helpers.bulk({
      datasource: DOCUMENTS,
      onDocument,
      flushBytes: 4000,
      refreshOnCompletion: index,
    });
    expect(loaded).toMatchObject({ successful: 250, failed: 0 });
    const scrolled = [];
    for await (const document of client.helpers.scrollDocuments({ index, size: 100, sort: "n" }))
      scrolled.push(document);
    expect(scrolled).toEqual(DOCUMENTS);

    const capped = await client.search({ index: "events", ...CAPPED }, { meta: true });
    expect(capped.warnings).toEqual([WARNING]);
    expect(capped.body.aggregations).toHaveProperty("hosts.buckets.length", 50);
    await expect(client.search({ index: "events", ...REJECTED })).rejects.toMatchObject({ meta: REJECTION });
    expect(await rejections(guard)).toBe(1);

    const { responses } = await client.msearch({ index, searches: [{}, REJECTED, {}, {}] });
    expect(responses).toMatchObject([{ status: 400 }, { status: 200, hits: { total: { value: 250 } } }]);
    const answeredByGuard = await client.msearch({ index, searches: [{}, REJECTED] });
    expect(answeredByGuard.responses).toMatchObject([{ status: 400 }]);
  });

  test("Python's elasticsearch", async ({ skip }) => {
    skip(!hasPython && !process.env.CI, NO_PYTHON);
    const { guard, index } = await setUp(engine);
    const searches = [CAPPED, REJECTED].map((search) => JSON.stringify(search));
    const seen = await runPython(
      "elasticsearch==8.19.1",
      "test/engines/python-client.py",
      guard.url,
      index,
      ...searches,
    );
    expect(JSON.parse(seen)).toEqual({
      nodes: [guard.url],
      indexed: 250,
      scrolled: 250,
      warnings: [WARNING],
      rejection: "too_many_buckets_exception",
      statuses: [400, 200],
    });
    // One search, and one item of an _msearch.
    expect(await rejections(guard)).toBe(2);
  });
});

onEngines(["opensearch-2.19", "opensearch-3"], (engine) => {
  test.each([{}, { compression: "gzip", suggestCompression: true } as const])(
    "@opensearch-project/opensearch, %j",
    async (options) => {
      const { guard, index } = await setUp(engine);
      const client = new OpenSearchClient({ node: guard.url, sniffOnStart: true, ...options });
      onTestFinished(() => client.close());
      expect(await new Promise((resolve) => client.once("sniff", resolve))).toBeNull();
      expect(client.connectionPool.connections.map(({ url }) => url.origin)).toEqual([guard.url]);

      const onDocument = () => ({ index: { _index: index } });
      const loaded = await client.helpers.bulk({
        datasource: DOCUMENTS,
        onDocument,
        flushBytes: 4000,
        refreshOnCompletion: index,
      });
      expect(loaded).toMatchObject({ successful: 250, failed: 0 });
      const scrolled = [];
      for await (const document of client.helpers.scrollDocuments({ index, body: { size: 100, sort: "n" } }))
        scrolled.push(document);
      expect(scrolled).toEqual(DOCUMENTS);

      const capped = await client.search({ index: "events", body: CAPPED });
      expect(capped.warnings).toEqual([WARNING]);
      expect(capped.body.aggregations).toHaveProperty("hosts.buckets.length", 50);
      await expect(client.search({ index: "events", body: REJECTED })).rejects.toMatchObject({ meta: REJECTION });
      expect(await rejections(guard)).toBe(1);

      const { body } = await client.msearch({ index, body: [{}, REJECTED, {}, {}] });
      expect(body.responses).toMatchObject([{ status: 400 }, { status: 200, hits: { total: { value: 250 } } }]);
    },
  );
});
