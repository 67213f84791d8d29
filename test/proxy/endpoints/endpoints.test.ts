import { expect, test } from "vitest";
import { guardedStub, histogramOf, ndjson, STRICT, termsOf } from "../fixtures.ts";

const NO_FROZEN = { tiers: { exclude: ["data_frozen"] } };
const rendering = (output: object) => ({ reply: () => ({ template_output: output }) });

test.each([
  "/logs/_async_search?wait_for_completion_timeout=1s",
  "/_plugins/_asynchronous_search?index=logs",
  "/logs/_opendistro/_asynchronous_search",
  "/logs/_fleet/_fleet_search?wait_for_checkpoints=1",
])("%s is judged as a search of its index", async (path) => {
  const { guard, stub } = await guardedStub({ policies: [{ name: "logs", match: { index: ["logs"] }, ...STRICT }] });
  expect((await guard.request("POST", path, histogramOf(100))).status).toBe(400);
  await guard.request("POST", path, termsOf(500));
  expect(stub.requests.map(({ url }) => url)).toEqual([path]);
  expect(JSON.parse(String(stub.requests[0]?.body)).aggs.hosts.terms.size).toBe(50);
});

test("_fleet_msearch is judged item by item", async () => {
  const { guard, stub } = await guardedStub({ defaults: STRICT }, { reply: () => ({ responses: [{ status: 200 }] }) });
  const reply = await guard.request("POST", "/logs/_fleet/_fleet_msearch", ndjson({}, histogramOf(100), {}, {}));
  expect(reply.body.responses).toMatchObject([{ status: 400 }, { status: 200 }]);
  expect(String(stub.requests[0]?.body)).toBe(ndjson({}, {}));
});

test("_terms_enum gets the tiers in its index_filter", async () => {
  const { guard, stub } = await guardedStub({ defaults: NO_FROZEN });
  await guard.request("POST", "/logs/_terms_enum", { field: "host" });
  expect(JSON.parse(String(stub.requests[0]?.body))).toMatchObject({
    field: "host",
    index_filter: { bool: { must_not: [{ terms: { _tier: ["data_frozen"] } }] } },
  });
});

test.each(["_count", "_field_caps", "_terms_enum"])("%s is not read where nothing narrows it", async (endpoint) => {
  const { guard, stub } = await guardedStub();
  await guard.request("POST", `/logs/${endpoint}?a;b`, ":)\n", { "content-type": "application/smile" });
  expect(stub.requests).toMatchObject([{ url: `/logs/${endpoint}?a;b`, body: Buffer.from(":)\n") }]);
});

test("a template is rendered as its caller, and sent as it came if it passes", async () => {
  const { guard, stub } = await guardedStub({ defaults: STRICT }, rendering(termsOf(5)));
  const [body, headers] = ['{ "id" : "hosts" }', { authorization: "Bearer caller" }];
  await guard.request("POST", "/logs/_search/template", body, headers);
  expect(stub.requests).toMatchObject([
    { url: "/_render/template", headers },
    { url: "/logs/_search/template", body: Buffer.from(body) },
  ]);
});

test("a caller that the cluster does not know is told so, after a few renders at most", async () => {
  let tries = 0;
  const { guard } = await guardedStub({}, { handle: (_, response) => response.writeHead(401).end(`who? ${tries++}`) });
  const reply = await guard.request("POST", "/_msearch/template", ndjson({}, { id: "hosts" }).repeat(50));
  expect(reply).toMatchObject({ status: 401, body: expect.stringContaining("who?") });
  expect(tries).toBeLessThanOrEqual(4);
});

test("credentials that work once are not spent on a render", async () => {
  const { guard, stub } = await guardedStub({ defaults: { onUnreadable: "pass" } });
  await guard.request("POST", "/_search/template", { id: "hosts" }, { authorization: "Negotiate abc" });
  expect(stub.requests).toMatchObject([{ url: "/_search/template" }]);
});

test("in observe mode a template that would be rejected is sent", async () => {
  const { guard, stub } = await guardedStub({ defaults: { ...STRICT, mode: "observe" } }, rendering(histogramOf(100)));
  const reply = await guard.request("POST", "/_search/template", { id: "sizes" });
  expect(reply.headers["x-bucketguard-action"]).toBe("would-reject");
  expect(stub.requests.map(({ url }) => url)).toContain("/_search/template");
});
