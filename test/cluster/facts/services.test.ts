import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { startGuard } from "../../../engines/guard.ts";
import { QUESTIONS } from "../../../src/cluster/facts/questions.ts";
import { rowsOf } from "../../../src/cluster/facts/status.ts";
import { engineLabel } from "../../../src/search/engine.ts";
import { replyTo } from "../../support/probes.ts";
import { nest, terms } from "../../support/searches.ts";

const OPENSEARCH = "The OpenSearch Project: https://opensearch.org/";

test.for([
  ["8.10.1", OPENSEARCH, "opensearch@1.0"],
  ["9.7.0", OPENSEARCH, "opensearch@2.0"],
  ["9.12.3", OPENSEARCH, "opensearch@2.19"],
  ["10.2.1", OPENSEARCH, "opensearch@3.0"],
  ["8.7.0", "You Know, for Search", "elasticsearch@7.10.2"],
])("what says 7.10.2, with Lucene %s and the tagline %s, is %s", ([lucene_version, tagline, label]) => {
  const { engine } = QUESTIONS[0].read({ version: { number: "7.10.2", lucene_version }, tagline });
  expect(engineLabel(engine)).toBe(label);
});

test("on Elastic Serverless, no search, probe or piece has a parameter that it refuses", async () => {
  const sent = [];
  const server = createServer(async (request, response) => {
    const [{ url }, body] = [request, await text(request)];
    const answer = (status, reply) =>
      response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(reply));
    if (url === "/") return answer(200, { version: { number: "8.11.0", build_flavor: "serverless" } });
    if (!url.includes("_search")) return answer(410, {});
    sent.push(url);
    return answer(200, replyTo(JSON.parse(body), { documents: 1e6, distinct: 900 }));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const guard = await startGuard({
    upstream: { urls: [`http://127.0.0.1:${server.address().port}`] },
    defaults: { tiers: { exclude: ["data_cold"] }, buckets: { max: 1000, onExcess: "split", splitUpTo: 100_000 } },
    admission: { heavy: 1 },
  });
  onTestFinished(async () => {
    await guard.close();
    server.close();
  });

  expect((await guard.request("POST", "/logs/_search", { size: 1 })).headers["x-bucketguard-action"]).toBe("rewrite");
  await guard.request("POST", "/logs/_search", { aggs: nest(terms("user", 900), terms("status", 5)) });
  expect(sent.filter((url) => url.includes("pit_id"))).not.toEqual([]);
  expect(sent.filter((url) => /pre_filter_shard_size|max_concurrent_shard_requests/.test(url))).toEqual([]);

  const status = await (await fetch(`${guard.adminUrl}/cluster`)).json();
  expect(rowsOf(status)).toContainEqual(["Service", expect.stringContaining("Elastic Serverless")]);
  expect(status.problems).toContainEqual({
    cause: expect.stringContaining("no cluster settings"),
    costs: expect.arrayContaining([expect.stringContaining("heap")]),
  });
});
