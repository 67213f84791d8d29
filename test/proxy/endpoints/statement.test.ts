import { expect, test } from "vitest";
import { parseConfig } from "../../../src/config/load.ts";
import { explain } from "../../../src/explain/explain.ts";
import { scrape } from "../../telemetry/fixtures.ts";
import { guardedStub } from "../fixtures.ts";

const NO_COLD = { tiers: { exclude: ["data_cold"] } };
const LOGS = { policies: [{ name: "logs", match: { index: ["logs*"] }, ...NO_COLD }] };
const LISTED = { indices: { logs: [], other: [] } };
const COLD = { terms: { _tier: ["data_cold"] } };
const SMILE = { "content-type": "application/smile" };
const STATEMENTS = [
  ["/_query?format=json", "FROM logs"],
  ["/_query/async", "FROM logs"],
  ["/_sql", "SELECT * FROM logs"],
  ["/_xpack/sql", "SELECT * FROM logs"],
  ["/logs/_eql/search", "any where true"],
];

test.each(STATEMENTS)("%s gets the tiers beside its own filter, and keeps its URL", async (path, query) => {
  const { guard, stub } = await guardedStub(LOGS, LISTED);
  const own = { term: { host: "a" } };
  await guard.request("POST", path, { query });
  await guard.request("POST", path, { query, filter: own });
  expect(stub.requests.map(({ url, body }) => [url, JSON.parse(String(body))])).toEqual([
    [path, { query, filter: { bool: { must_not: [COLD] } } }],
    [path, { query, filter: { bool: { must: [own], must_not: [COLD] } } }],
  ]);
});

test.each([
  ["/_query?index=logs", { query: "FROM other | LOOKUP JOIN logs ON a" }],
  ["/_query", { query: "ROW a = 1" }],
  ["/_sql", { cursor: "abc" }],
  ["/other/_eql/search", { query: "any where true" }],
  ["/logs/_query", { query: "FROM logs" }],
  ["/_eql/search", { query: "any where true" }],
  ["/_sql/translate", { query: "SELECT * FROM logs" }],
  ["/_plugins/_sql", { query: "SELECT * FROM logs" }],
])("%s %j is left alone", async (url, body) => {
  const { guard, stub } = await guardedStub(LOGS, LISTED);
  const { headers } = await guard.request("POST", url, body);
  expect(stub.requests).toMatchObject([{ url, body: Buffer.from(JSON.stringify(body)) }]);
  expect([headers.warning, headers["x-bucketguard-action"]]).toEqual([undefined, undefined]);
});

test("where tiers go by index names, none is put into the path", async () => {
  const upstream = { tiers: { data_cold: { indices: ["logs-old"] } } };
  const options = { engine: "elasticsearch@7.10.2", indices: { "logs-old": [], "logs-new": [] } };
  const { guard, stub } = await guardedStub({ upstream, defaults: NO_COLD }, options);
  await guard.request("POST", "/_sql", { query: 'SELECT * FROM "logs-*"' });
  expect(stub.requests.map(({ url, body }) => [url, JSON.parse(String(body)).filter])).toEqual([
    ["/_sql", { bool: { must_not: [{ terms: { _index: ["logs-old"] } }] } }],
  ]);
});

test.each([
  ["a rule might have applied", LOGS, expect.stringContaining("the statement could not be read")],
  ["rules are only observed", { ...LOGS, defaults: { mode: "observe" } }, undefined],
  ["the rules are another caller's", { policies: [{ name: "a", match: { user: ["a"] }, ...NO_COLD }] }, undefined],
])("a statement that cannot be read passes where %s", async (_, settings, warning) => {
  const { guard, stub } = await guardedStub(settings, LISTED);
  const text = '{"query":"FROM (FROM logs)"}';
  const replies = [await guard.request("POST", "/_query", text), await guard.request("POST", "/_sql", ":)\n", SMILE)];
  expect(replies.map(({ headers }) => headers.warning)).toEqual([warning, warning]);
  expect(stub.requests.map(({ body }) => String(body))).toEqual([text, ":)\n"]);
});

test("an unreadable body of EQL follows onUnreadable", async () => {
  const { guard } = await guardedStub(LOGS, LISTED);
  expect((await guard.request("POST", "/logs/_eql/search", ":)\n", SMILE)).status).toBe(400);
  expect((await guard.request("POST", "/other/_eql/search", ":)\n", SMILE)).status).toBe(200);
});

test("with no rules configured, only Stack Monitoring's statements are judged", async () => {
  const { guard, stub } = await guardedStub();
  const unread = await guard.request("POST", "/_query", "{");
  await guard.request("POST", "/_query", { query: "FROM .monitoring-es-*" });
  expect(unread.headers["x-bucketguard-action"]).toBeUndefined();
  expect(stub.requests.map(({ body }) => String(body))).toEqual(["{", expect.stringContaining("data_frozen")]);
});

test("observe mode sends a statement as it came", async () => {
  const { guard, stub } = await guardedStub({ defaults: { ...NO_COLD, mode: "observe" } });
  const { headers } = await guard.request("POST", "/_query", { query: "FROM logs" });
  expect([headers["x-bucketguard-action"], headers.warning]).toEqual(["would-rewrite", undefined]);
  expect(stub.requests.map(({ body }) => String(body))).toEqual(['{"query":"FROM logs"}']);
});

test("a signed statement is not edited", async () => {
  const { guard, stub } = await guardedStub({ defaults: { lookback: { max: "1d" } } });
  const signed = { authorization: "AWS4-HMAC-SHA256 Credential=a, SignedHeaders=host, Signature=b" };
  const { headers } = await guard.request("POST", "/_query", { query: "FROM logs" }, signed);
  expect(headers.warning).toContain("a signed request cannot be edited");
  expect(stub.requests.map(({ body }) => String(body))).toEqual(['{"query":"FROM logs"}']);
});

test("a statement shows in the log and the metrics, without its values", async () => {
  const { guard } = await guardedStub(LOGS, LISTED);
  await guard.request("POST", "/_query", { query: 'FROM logs | WHERE a == "secret" OR b == ?', params: ["secret"] });
  await guard.request("POST", "/_query", '{"query": secret}');
  expect(guard.logs).toContainEqual(
    expect.objectContaining({ action: "rewrite", policy: "logs", indices: ["logs"], rules: ["exclude-tiers"] }),
  );
  expect(JSON.stringify(guard.logs)).not.toContain("secret");
  expect(await scrape(guard)).toMatch(/action="rewrite",rule="exclude-tiers",policy="logs"\} 1/);
});

test.each([
  ["/_query/async", "FROM logs", "GET", "/_query/async/a%3D"],
  ["/_query/async", "FROM logs", "POST", "/_query/async/a=/stop"],
  ["/_sql", "SELECT * FROM logs", "GET", "/_sql/async/a="],
  ["/logs/_eql/search", "any where true", "GET", "/_eql/search/a=?keep_alive=1m"],
])("the Warning of %s %j shows on %s %s", async (path, query, method, poll) => {
  const { guard } = await guardedStub({ defaults: { lookback: { max: "1d" } } }, { reply: () => ({ id: "a=" }) });
  await guard.request("POST", path, { query });
  expect((await guard.request(method, poll)).headers.warning).toContain("limited @timestamp to the last 1d");
});

test.each(STATEMENTS)("explain shows the filter of %s", async (path, query) => {
  const config = parseConfig({ ...LOGS, upstream: { engine: "elasticsearch@8.19" } });
  const [search] = (await explain(`POST ${path}\n{"query": """${query}"""}`, { config })).searches;
  expect(search).toMatchObject({ action: "rewrite", targets: ["logs"], policy: { name: "logs" } });
  expect(JSON.parse(search?.rewritten?.body ?? "")).toEqual({ query, filter: { bool: { must_not: [COLD] } } });
});

test("explain tells a statement that reads no index from one that it cannot read", async () => {
  const config = parseConfig(LOGS);
  const of = async (query: string) => (await explain(`POST _query\n{"query":"${query}"}`, { config })).searches;
  expect(await of("ROW a = 1")).toMatchObject([{ action: "pass", warnings: [] }]);
  expect(await of("FROM ?")).toMatchObject([{ action: "pass", warnings: [expect.stringContaining("not be read")] }]);
});
