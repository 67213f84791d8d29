import { json } from "node:stream/consumers";
import { expect, test } from "vitest";
import { parseConfig } from "../../src/config/load.ts";
import { decide } from "../../src/decide/decide.ts";
import { explain } from "../../src/explain/explain.ts";
import { formatReport } from "../../src/explain/text.ts";
import { answered } from "../support/probes.ts";
import { every, lastDays, nest, situation, terms } from "../support/searches.ts";
import { guardedStub } from "./fixtures.ts";

const SEARCH = { size: 0, aggs: nest(terms("user", 5000), terms("status", 5)) };
const failure = (type, status) => ({ error: { root_cause: [{ type }], type }, status });

/** `replies` are given in turn, and the last one from then on. */
async function scripted(replies, defaults = {}) {
  const bodies = [];
  async function handle(request, response) {
    if (!request.url.includes("_search?") && !request.url.endsWith("_search")) return response.writeHead(403).end();
    const reply = replies[Math.min(bodies.push(await json(request)), replies.length) - 1];
    response.writeHead(reply.status ?? 200, { "content-type": "application/json" }).end(JSON.stringify(reply));
  }
  const { guard } = await guardedStub({ defaults: { measure: { enabled: false }, ...defaults } }, { handle });
  return { guard, bodies, search: (path = "/logs/_search") => guard.request("POST", path, SEARCH) };
}

test("a search that tripped a breaker runs in pieces from then on", async () => {
  const none = { hits: { hits: [] }, aggregations: { a: { sum_other_doc_count: 0, buckets: [] } } };
  const { search, bodies } = await scripted([failure("circuit_breaking_exception", 429), none]);
  expect([(await search()).status, bodies]).toEqual([429, [SEARCH]]);
  expect((await search()).headers["x-bucketguard-pieces"]).toBe("2");
});

test("a late piece's error is all that the caller gets", async () => {
  const winners = { aggregations: { a: { buckets: [{ key: "ann", doc_count: 1 }] } } };
  const error = failure("no_shard_available_action_exception", 503);
  const { search, bodies } = await scripted([{ hits: {} }, winners, error], {
    buckets: { max: 1000, onExcess: "split", splitUpTo: 50_000 },
  });
  const { status, body } = await search();
  expect([status, body, bodies.length]).toEqual([503, error, 3]);
});

test("explain shows the plan, and about how many pieces it has", async () => {
  const config = parseConfig({ defaults: { buckets: { max: 10_000, onExcess: "split" } } });
  const report = await explain(SEARCH, { config });
  expect(report.searches[0]).toMatchObject({
    action: "rewrite",
    changes: [{ rule: "split" }],
    pieces: 10,
    heavy: true,
  });
  expect(formatReport(report)).toMatch(/Split +a: its terms.*\nPieces +about 10,/);
});

test("significant terms are not worked out under a filter, where their background would be another", async () => {
  const config = parseConfig({ defaults: { buckets: { max: 1000, onExcess: "split" } } });
  const pairs = { multi_terms: { terms: [{ field: "user" }, { field: "status" }], size: 500 } };
  const piecesUnder = async (child) => (await explain({ aggs: nest(pairs, child) }, { config })).searches[0].pieces;
  expect(await piecesUnder(terms("error", 9))).toBeGreaterThan(1);
  expect(await piecesUnder({ significant_terms: { field: "error", size: 9 } })).toBeUndefined();
});

test.for([
  [100, "rewrite"],
  [2, "pass"],
])("a search within the budget whose %i shards would fill the node that joins them gets a %s", ([shards, action]) => {
  const body = { query: lastDays(30), aggs: nest(terms("host", 200), every("3h")) };
  const { search, context } = situation(body, { requestBreakerBytes: 600 * 2 ** 20 });
  const everyThreeHours = { outer: { buckets: [{ inner: { buckets: Array(240).fill({}) } }] } };
  const onShards = (reply) => ({
    ...reply,
    aggregations: { ...reply.aggregations, ...everyThreeHours },
    _shards: { total: shards, successful: shards, failed: 0 },
  });
  const cluster = { ...context.cluster, catalog: { resolve: () => ({ shards }) } };
  const { result } = answered(
    decide(search, { ...context, cluster }),
    { documents: 50_000_000, distinct: 200 },
    onShards,
  );
  expect([result.action, result.plan !== undefined, result.warnings]).toEqual([action, action === "rewrite", []]);
});
