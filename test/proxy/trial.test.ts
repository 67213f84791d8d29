import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { ANSWER, REFUSAL } from "./every-endpoint.ts";
import { guardedStub, histogramOf, ndjson, termsOf } from "./fixtures.ts";

const DOOMED = termsOf(100_000);

const isDoomed = (body) => /"size":100000\b/.test(body);
const refuseDoomed = ({ url, body }) => {
  if (!url.includes("_msearch")) return isDoomed(body) ? [503, REFUSAL] : [200, ANSWER];
  return [200, { took: 1, responses: body.match(/.*\n.*\n/g).map((item) => (isDoomed(item) ? REFUSAL : ANSWER)) }];
};

/** A cluster whose probes all fail. `answer` may also write the reply itself. */
async function setUp(answer = refuseDoomed, defaults = {}) {
  const searches = [];
  const handle = async (incoming, response) => {
    const sent = { url: incoming.url, method: incoming.method, body: await text(incoming), response };
    const isProbe = sent.url.includes("filter_path=timed_out");
    if (!isProbe) searches.push(sent);
    const [status, body] = (isProbe ? [500, {}] : answer(sent)) ?? [];
    if (status) response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
  };
  const { guard } = await guardedStub({ defaults }, { handle });
  const search = (body = DOOMED, headers = {}, path = "/logs/_search") => guard.request("POST", path, body, headers);
  return { guard, searches, search, tries: () => searches.filter(({ body }) => isDoomed(body)).length };
}

test("a reply that the engine's limit vouches for streams before it has ended", async () => {
  const { guard, searches } = await setUp(({ response }) => void response.writeHead(200).write('{"took":1,"hits":{'));
  const [reply] = await once(
    request(`${guard.url}/logs/_search`, { method: "POST" }).end(JSON.stringify(DOOMED)),
    "response",
  );
  expect(String(await once(reply, "data"))).toBe('{"took":1,"hits":{');
  searches[0].response.end("}}");
});

describe("in an _msearch", () => {
  test("only the search that proves too large is sent again", async () => {
    const { search, searches } = await setUp();
    const { body, headers } = await search(ndjson({}, termsOf(5), {}, DOOMED, {}, termsOf(7)), {}, "/_msearch");
    expect(body.responses).toEqual([ANSWER, ANSWER, ANSWER]);
    expect(headers.warning).toContain("search 2: hosts: size 100000 -> 65536");
    expect(searches[1].body).toBe(ndjson({}, termsOf(65_536)));
  });

  test.for([
    [429, ({ response }) => void response.writeHead(429).end('{"error":{"type":"es_rejected_execution_exception"}}')],
    [502, ({ response }) => void response.writeHead(502).end("Bad Gateway")],
    [502, ({ response }) => void response.destroy()],
  ])("a %i on the second sending fails only the searches in it", async ([status, fail]) => {
    const { search, searches } = await setUp((sent) => (searches.length === 1 ? refuseDoomed(sent) : fail(sent)));
    const reply = await search(ndjson({}, termsOf(5), {}, DOOMED), {}, "/_msearch");
    expect(reply).toMatchObject({ status: 200, body: { responses: [ANSWER, { status, error: expect.any(Object) }] } });
  });

  test("the start of a large reply reaches the caller before its end has come", async () => {
    const large = JSON.stringify({ ...ANSWER, hits: { hits: ["x".repeat(9 * 2 ** 20)] } });
    const { guard, searches } = await setUp(
      ({ response }) => void response.writeHead(200).write(`{"responses":[${large}`),
    );
    const reply = await fetch(`${guard.url}/_msearch`, { method: "POST", body: ndjson({}, DOOMED, {}, DOOMED) });
    const reader = reply.body.getReader();
    for (let length = 0; length < large.length; ) length += (await reader.read()).value.length;
    expect(searches[0].response.writableEnded).toBe(false);
    await reader.cancel();
  });

  test("200 harmless searches pass, however slow their probes", async () => {
    const { search } = await setUp((sent) => [200, { responses: sent.body.match(/.*\n.*\n/g).map(() => ANSWER) }], {
      measure: { timeout: "1ms" },
    });
    const items = Array.from({ length: 200 }, (_, n) => [{ index: `i${n}` }, DOOMED]);
    const { body, headers } = await search(ndjson(...items.flat()), {}, "/_msearch");
    expect([headers["x-bucketguard-action"], body.responses]).toEqual(["pass", Array(200).fill(ANSWER)]);
  });

  test.for([false, true])("a reply too large to hold streams around its errors; gzip: %s", async (isGzip) => {
    const large = { ...ANSWER, hits: { hits: ["x".repeat(9 * 2 ** 20)] } };
    const bytes = Buffer.from(JSON.stringify({ took: 1, responses: [large, REFUSAL, ANSWER] }));
    const headers = { "content-type": "application/json", ...(isGzip && { "content-encoding": "gzip" }) };
    const { guard } = await setUp(
      ({ response }) => void response.writeHead(200, headers).end(isGzip ? gzipSync(bytes) : bytes),
      { buckets: { onExcess: "reject" } },
    );
    const body = ndjson({}, histogramOf(100), {}, termsOf(5), {}, DOOMED, {}, {}, {}, histogramOf(100));
    const { responses } = await (await fetch(`${guard.url}/_msearch`, { method: "POST", body })).json();
    expect(responses.map(({ status }) => status)).toEqual([400, 200, 400, 200, 400]);
    expect(responses[1].hits.hits[0]).toHaveLength(9 * 2 ** 20);
    expect(responses[2].error.reason).toContain("[bucketguard:too-many-buckets]");
  });
});

test.for([
  ["/logs/_async_search", "/_async_search/", 503],
  ["/_plugins/_asynchronous_search", "/_plugins/_asynchronous_search/", 200],
])("%s is learned from its polls, and its Warning shows on them", async ([submit, poll, failedStatus]) => {
  const { search, guard, tries } = await setUp(({ method, url, body }) => {
    if (method === "POST") return [200, { id: isDoomed(body) ? "doomed==" : "capped==", is_running: true }];
    return url.includes("doomed")
      ? [failedStatus, { id: "doomed==", ...REFUSAL }]
      : [200, { id: "capped==", response: ANSWER }];
  });
  const run = async () => guard.request("GET", poll + encodeURIComponent((await search(DOOMED, {}, submit)).body.id));
  const capped = { status: 200, headers: { warning: expect.stringContaining("100000 -> 65536") } };
  expect(await run()).toMatchObject({ ...capped, body: { id: "doomed==" } });
  expect(await run()).toMatchObject({ ...capped, body: { id: "capped==" } });
  expect(tries()).toBe(1);
});
