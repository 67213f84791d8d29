import { deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { LIMITS } from "../../../src/search/limits.ts";
import { guardedStub, histogramOf, STRICT, termsOf } from "../fixtures.ts";

const JSON_TYPE = { "content-type": "application/json" };
const VENDOR_TYPE = "application/vnd.elasticsearch+json;compatible-with=8";
const sizeOf = (body: Buffer | undefined): number => JSON.parse(String(body)).aggs.hosts.terms.size;

test.each(["GET", "POST"])("a %s that breaks no rule is forwarded byte for byte", async (method) => {
  const { guard, stub } = await guardedStub({ defaults: STRICT });
  const body = `\ufeff{ /* é */ "search_after": [9223372036854775807], "aggs": {"a": {"terms": {"field": "a", "size": 5}}} }`;
  const reply = await guard.request(method, "/logs/_search/?a=%41;b", body, JSON_TYPE);
  expect(stub.requests).toMatchObject([{ method, url: "/logs/_search/?a=%41;b", body: Buffer.from(body) }]);
  expect(reply.headers).toMatchObject({ "x-bucketguard-action": "pass", "x-bucketguard-estimate": "5" });
  expect(reply.headers).not.toHaveProperty("warning");
  expect(guard.logs.filter(({ action }) => action)).toEqual([]);
});

test("a search with no body is sent with none", async () => {
  const { guard, stub } = await guardedStub();
  const reply = await guard.request("GET", "/_search?q=a");
  expect(reply.headers["x-bucketguard-estimate"]).toBe("0");
  expect(stub.requests[0]?.headers).toEqual({ host: expect.any(String), connection: "keep-alive" });
});

test("a rewrite is told to the caller, and logged without credentials or values", async () => {
  const { guard, stub } = await guardedStub({ defaults: STRICT });
  const search = { query: { term: { user: "secret-value" } }, ...termsOf(500) };
  const reply = await guard.request("POST", "/logs/_search?routing=secret-route", search, {
    authorization: "Bearer secret",
  });
  expect(sizeOf(stub.requests[0]?.body)).toBe(50);
  expect(stub.requests[0]?.headers.authorization).toBe("Bearer secret");
  expect(reply.headers).toMatchObject({ "x-bucketguard-action": "rewrite", "x-bucketguard-estimate": "500" });
  expect(reply.headers.warning).toMatch(/^299 Elasticsearch-8\.19\.4-unknown "\[bucketguard\] .*hosts.*50.*"$/);
  expect(guard.logs.filter(({ action }) => action)).toMatchObject([
    {
      action: "rewrite",
      policy: "default",
      indices: ["logs"],
      estimate: 500,
      estimateAfter: 50,
      rules: ["clamp-size"],
    },
  ]);
  expect(JSON.stringify(guard.logs)).not.toContain("secret");
});

test("a rejected search never reaches the cluster", async () => {
  const { guard, stub } = await guardedStub({ defaults: STRICT });
  const reply = await guard.request("POST", "/logs/_search", histogramOf(100), { accept: VENDOR_TYPE });
  expect(reply).toMatchObject({
    status: 400,
    headers: { "x-bucketguard-action": "reject", "content-type": VENDOR_TYPE },
    body: { status: 400, error: { type: "too_many_buckets_exception", max_buckets: 65_536 } },
  });
  expect(Number(reply.headers["x-bucketguard-estimate"])).toBeGreaterThanOrEqual(100_000);
  expect(stub.requests).toEqual([]);
  expect(guard.logs.filter(({ action }) => action)).toMatchObject([{ action: "reject", rules: ["too-many-buckets"] }]);
});

test.each([
  ["would-rewrite", JSON.stringify(termsOf(500))],
  ["would-reject", JSON.stringify(histogramOf(100))],
  ["would-reject", "{ not json"],
])("observe mode says %s and changes nothing", async (action, body) => {
  const { guard, stub } = await guardedStub({ defaults: { ...STRICT, mode: "observe" } });
  const reply = await guard.request("POST", "/logs/_search", body, JSON_TYPE);
  expect(String(stub.requests[0]?.body)).toBe(body);
  expect(reply.headers["x-bucketguard-action"]).toBe(action);
  expect(reply.headers).not.toHaveProperty("warning");
  expect(guard.logs.filter((line) => line.action)).toMatchObject([{ action }]);
});

test.each([
  ["/free/_search", undefined],
  ["/_search?size=0;index=free", undefined],
  ["/logs/_search?index=free", "reject"],
  ["//_search?index=free", "reject"],
])("the policy for %s follows the index that the engine will search", async (url, action) => {
  const policies = [{ name: "free", match: { index: ["free"] }, mode: "off" }];
  const { guard } = await guardedStub({ defaults: STRICT, policies });
  expect((await guard.request("POST", url, histogramOf(100))).headers["x-bucketguard-action"]).toBe(action);
});

test("an unknown aggregation type is logged once", async () => {
  const { guard } = await guardedStub();
  for (const name of ["a", "b"]) await guard.request("POST", "/_search", { aggs: { [name]: { novelty: {} } } });
  expect(guard.logs.filter(({ type }) => type)).toMatchObject([{ type: "novelty" }]);
});

describe("a rewrite is sent as plain JSON", () => {
  const text = JSON.stringify(termsOf(500));

  test.each([
    ["gzip", gzipSync(text)],
    ["deflate", deflateSync(text)],
    ["deflate", deflateRawSync(text)],
  ])("from %s", async (encoding, body) => {
    const { guard, stub } = await guardedStub({ defaults: STRICT });
    await guard.request("POST", "/_search", body, { "content-type": VENDOR_TYPE, "content-encoding": encoding });
    expect(sizeOf(stub.requests[0]?.body)).toBe(50);
    expect(stub.requests[0]?.headers["content-type"]).toBe(VENDOR_TYPE);
    expect(stub.requests[0]?.headers).not.toHaveProperty("content-encoding");
  });

  test("from ?source=", async () => {
    const { guard, stub } = await guardedStub({ defaults: STRICT });
    await guard.request(
      "GET",
      `/_search?source=${encodeURIComponent(text)}&pretty&source_content_type=application/json`,
    );
    expect(stub.requests[0]?.url).toBe("/_search?pretty");
    expect(sizeOf(stub.requests[0]?.body)).toBe(50);
  });
});

describe.each([
  ["broken JSON", Buffer.from('{"aggs": '), {}, 400, "unreadable"],
  ["an array", Buffer.from("[]"), {}, 400, "unreadable"],
  ["broken gzip", Buffer.from("{}"), { "content-encoding": "gzip" }, 400, "unreadable"],
  ["Smile", Buffer.from(":)\n"), { "content-type": "application/smile" }, 400, "unreadable"],
  ["deep nesting", Buffer.from('{"a":'.repeat(1000)), {}, 400, "too-deep"],
  ["a huge body", Buffer.alloc(LIMITS.bodyBytes + 1, " "), {}, 413, "body-too-large"],
  [
    "a huge body, gzipped",
    gzipSync(Buffer.alloc(LIMITS.bodyBytes + 1)),
    { "content-encoding": "gzip" },
    413,
    "body-too-large",
  ],
])("%s", (_, body, headers, status, id) => {
  const allHeaders = { ...JSON_TYPE, connection: "keep-alive", ...headers };

  test(`gets a ${status}`, async () => {
    const { guard, stub } = await guardedStub();
    const reply = await guard.request("POST", "/_search", body, allHeaders);
    expect(reply).toMatchObject({ status, body: { status, error: { reason: expect.stringContaining(`:${id}]`) } } });
    expect(stub.requests).toEqual([]);
  });

  test("is forwarded under onUnreadable: pass", async () => {
    const { guard, stub } = await guardedStub({ defaults: { onUnreadable: "pass" } });
    const reply = await guard.request("POST", "/_search", body, allHeaders);
    expect(reply.headers).toMatchObject({ "x-bucketguard-action": "pass", "x-bucketguard-estimate": "unbounded" });
    expect(stub.requests[0]?.body.equals(body)).toBe(true);
  });
});

test.each([
  ["reject", 413, 0],
  ["pass", 200, 1],
])("a chunked body that turns out too large follows onUnreadable: %s", async (onUnreadable, status, forwarded) => {
  const { guard, stub } = await guardedStub({ defaults: { onUnreadable } });
  const bytes = Buffer.alloc(LIMITS.bodyBytes + 2 ** 20, "0123456");
  const reply = await fetch(`${guard.url}/_search`, {
    method: "POST",
    body: new Blob([bytes]).stream(),
    duplex: "half",
  });
  expect(reply.status).toBe(status);
  expect(stub.requests.filter(({ body }) => body.equals(bytes))).toHaveLength(forwarded);
});
