import { expect, test } from "vitest";
import { fingerprint } from "../../src/search/fingerprint.ts";
import { guardedStub, ndjson, termsOf } from "./fixtures.ts";

const [DOOMED, COUNT] = [termsOf(1e6), { query: { term: { host: "a" } } }];
const REQUESTS = [
  ["/logs/_search", DOOMED, "search"],
  ["/logs/_async_search", DOOMED, "search"],
  ["/logs/_count", COUNT, "count"],
  ["/_query", { query: "FROM logs | LIMIT 5" }, "esql"],
  ["/_query", { query: "ROW a = 1" }, "esql"],
  ["/_sql", { query: "SELECT * FROM logs" }, "sql"],
  ["/logs/_eql/search", { query: "any where true" }, "eql"],
] as const;
const block = REQUESTS.map(([, body, kind]) => ({ fingerprint: fingerprint(body, kind), reason: "Ask Kim." }));

test.for(REQUESTS)("a blocked %s %j sends the cluster nothing", async ([path, body, kind]) => {
  const { guard, stub } = await guardedStub({ block });
  const reply = await guard.request("POST", path, body);
  expect([reply.status, reply.body.error.reason]).toEqual([400, expect.stringMatching(/:blocked\].*Ask Kim\.$/)]);
  expect(stub.requests).toEqual([]);
  expect(guard.logs.at(-1)).toMatchObject({ fingerprint: fingerprint(body, kind) });
});

test.for(REQUESTS)("observe mode sends a blocked %s %j, and nothing else", async ([path, body]) => {
  const { guard, stub } = await guardedStub({ block, defaults: { mode: "observe" } });
  const { status, headers } = await guard.request("POST", path, body);
  expect([status, headers["x-bucketguard-action"]]).toEqual([200, "would-reject"]);
  expect(stub.requests.map(({ url }) => url)).toEqual([path]);
});

test("a blocked item fails in its place", async () => {
  const { guard, stub } = await guardedStub({ block });
  const { body } = await guard.request("POST", "/logs/_msearch", ndjson({}, DOOMED, {}, { size: 1 }));
  expect(body.responses.map(({ status }) => status)).toEqual([400, 200]);
  expect(stub.requests.map(({ body }) => String(body))).toEqual([ndjson({}, { size: 1 })]);
});

test("a template is blocked by what it renders to", async () => {
  const { guard, stub } = await guardedStub({ block }, { reply: () => ({ template_output: DOOMED }) });
  const { body } = await guard.request("POST", "/logs/_search/template", { id: "panel" });
  expect(body.error.reason).toContain("[bucketguard:blocked]");
  expect(stub.requests.map(({ url }) => url)).toEqual(["/_render/template"]);
});

test("other counts and statements go as they came, readable or not", async () => {
  const { guard, stub } = await guardedStub({ block });
  const sent = [
    ["/logs/_count", '{"query":{"match_all":{}}}'],
    ["/logs/_count", "{"],
    ["/_sql", '{"cursor":"a"}'],
    ["/_query", "{"],
  ];
  for (const [path, body] of sent) await guard.request("POST", path, body, { "content-type": "application/json" });
  expect(stub.requests.map(({ url, body }) => [url, String(body)])).toEqual(sent);
});

test.for([
  ["/logs/_search", {}, { hits: { max: 5 } }, "too-many-hits"],
  ["/logs/_search", {}, { range: { max: "1d" } }, "range-too-long"],
  ["/logs/_count", COUNT, { range: { max: "1d" } }, "range-too-long"],
  ["/_query", { query: "FROM logs" }, { range: { max: "1d" } }, "range-too-long"],
])("%s %j under %j is %s", async ([path, body, defaults, id]) => {
  const { guard } = await guardedStub({ defaults });
  const reply = await guard.request("POST", path, body);
  expect([reply.status, reply.body.error.reason]).toEqual([400, expect.stringContaining(`[bucketguard:${id}]`)]);
});
