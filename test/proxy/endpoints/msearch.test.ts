import { expect, test } from "vitest";
import { type Lines, readLines, writeLines } from "../../../src/proxy/endpoints/msearch-lines.ts";
import { cutReply, joinEntries } from "../../../src/proxy/endpoints/msearch-reply.ts";
import { UNKNOWN_ENGINE } from "../../../src/search/engine.ts";
import { GuardError } from "../../../src/search/errors.ts";
import { guardedStub, histogramOf, ndjson, STRICT, termsOf } from "../fixtures.ts";

const statuses = (reply: { body: { responses: { status: number }[] } }) =>
  reply.body.responses.map(({ status }) => status);

test("items that break no rule are forwarded byte for byte", async () => {
  const { guard, stub } = await guardedStub({ defaults: STRICT });
  const body = `${ndjson("", termsOf(5), '{ "index" : "a" }\r', termsOf(7))}\n`;
  const reply = await guard.request("GET", "/_msearch", body, { "content-type": "application/json" });
  expect(String(stub.requests[0]?.body)).toBe(body);
  expect(reply.headers).toMatchObject({ "x-bucketguard-action": "pass", "x-bucketguard-estimate": "7" });
});

test("each item is judged alone, under its own policy", async () => {
  const policies = [{ name: "free", match: { index: ["free"] }, mode: "off" }];
  const { guard, stub } = await guardedStub({ defaults: STRICT, policies });
  const [free, huge] = [{ index: "free" }, histogramOf(100)];
  const reply = await guard.request("POST", "/logs/_msearch", ndjson({}, huge, "", termsOf(500), free, huge, {}, huge));
  const [header, rewritten, ...rest] = String(stub.requests[0]?.body).split("\n");
  expect(header).toBe("{}");
  expect(JSON.parse(rewritten ?? "").aggs.hosts.terms.size).toBe(50);
  expect(rest.join("\n")).toBe(ndjson(free, huge));
  expect(statuses(reply)).toEqual([400, 200, 200, 400]);
  expect(reply.headers["x-bucketguard-action"]).toBe("reject");
  expect(Number(reply.headers["x-bucketguard-estimate"])).toBeGreaterThanOrEqual(100_000);
  expect(reply.headers.warning).toContain("search 2: ");
  expect(guard.logs.flatMap(({ action }) => action ?? [])).toEqual(["reject", "rewrite"]);
});

test("when every item is rejected, the guard answers by itself", async () => {
  const { guard, stub } = await guardedStub({ defaults: STRICT });
  const reply = await guard.request("POST", "/_msearch", ndjson({}, histogramOf(100), {}, histogramOf(200)));
  expect(reply).toMatchObject({ status: 200, headers: { "x-elastic-product": "Elasticsearch" } });
  expect(statuses(reply)).toEqual([400, 400]);
  expect(stub.requests).toEqual([]);
});

test("the cluster's refusal of the whole request is passed on", async () => {
  const { guard } = await guardedStub(
    { defaults: STRICT },
    { handle: (_, response) => response.writeHead(401).end("who?") },
  );
  const reply = await guard.request("POST", "/_msearch", ndjson({}, histogramOf(100), {}, {}));
  expect(reply).toMatchObject({ status: 401, body: "who?" });
});

test("many rewrites make one short Warning", async () => {
  const { guard } = await guardedStub({ defaults: STRICT });
  const reply = await guard.request("POST", "/_msearch", ndjson({}, termsOf(500)).repeat(200));
  expect(reply.headers.warning).toMatch(/^299 \S+ "[^"]{1,500}\.\.\."$/);
});

test.each([
  ["no last newline", "{}\n{}"],
  ["a broken header", ndjson("{", {})],
  ["a broken search", ndjson({}, {}, {}, "{")],
  ["a blank search", ndjson({}, "")],
])("%s fails the whole request, or is forwarded under onUnreadable: pass", async (_, body) => {
  const policies = [{ name: "lax", match: { index: ["lax"] }, onUnreadable: "pass" }];
  const { guard, stub } = await guardedStub({ policies });
  const refused = await guard.request("POST", "/logs/_msearch", body);
  expect(refused).toMatchObject({ status: 400, body: { error: { type: "parsing_exception" } } });
  await guard.request("POST", "/lax/_msearch", body);
  expect(stub.requests).toMatchObject([{ url: "/lax/_msearch", body: Buffer.from(body) }]);
});

test("an item's new targets and parameters go into its header, and pre_filter_shard_size into the URL", () => {
  const bytes = Buffer.from(ndjson('{"indices": "a*", "ignoreUnavailable": false, "routing": "r"}', {}));
  const content = { bytes, format: "json", compatibleWith: undefined, inUrl: false } as const;
  const [item] = readLines(content, { targets: [], params: new Map() }, UNKNOWN_ENGINE) as [Lines];
  const params = new Map([...item.params, ["ignore_unavailable", "true"], ["pre_filter_shard_size", "1"]]);
  const search = { kind: "search", targets: ["a*", "-a1"], params, text: "{ }", body: {} } as const;
  const written = writeLines([item], [search]);
  expect(String(written.body)).toBe('{"indices": ["a*","-a1"], "ignoreUnavailable": "true", "routing": "r"}\n{ }\n');
  expect([...written.params]).toEqual([["pre_filter_shard_size", "1"]]);
});

test("splicing leaves the bytes of the other answers alone", () => {
  const error = new GuardError("too-many-buckets", "größe");
  const [first, second] = ['{ "sort" : [9223372036854775807, "日本]\u2028"] }', '{"responses":[1.0]}'];
  const reply = Buffer.from(`{"took":3,"responses":[${first},${second}]}\n`);
  const cut = cutReply(reply);
  expect(String(joinEntries(cut, [cut.answers[0], error, cut.answers[1]]))).toBe(
    `{"took":3,"responses":[${first},${JSON.stringify(error)},${second}]}\n`,
  );
});
