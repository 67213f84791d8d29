import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { MINUTE, SECOND } from "../../src/search/units.ts";
import { replyTo } from "../support/probes.ts";
import { between, nest, terms } from "../support/searches.ts";
import { guardedStub, histogramOf, ndjson, termsOf } from "./fixtures.ts";

const CAUSE = { type: "too_many_buckets_exception", reason: "Must be less than or equal to: [65536]" };
const REFUSAL = { error: { type: "search_phase_execution_exception", caused_by: CAUSE }, status: 503 };
const ANSWER = { took: 1, hits: { hits: [] }, status: 200 };
const DOOMED = termsOf(100_000);

const isDoomed = (body) => /"size":100000\b/.test(body);
const refuseDoomed = ({ url, body }) => {
  if (!url.includes("_msearch")) return isDoomed(body) ? [503, REFUSAL] : [200, ANSWER];
  return [200, { took: 1, responses: body.match(/.*\n.*\n/g).map((item) => (isDoomed(item) ? REFUSAL : ANSWER)) }];
};

/** A cluster whose probes all fail, unless `probe` answers them. `answer` may also write the reply itself. */
async function setUp(answer = refuseDoomed, defaults = {}, probe = () => undefined) {
  const searches = [];
  const handle = async (incoming, response) => {
    const sent = { url: incoming.url, method: incoming.method, body: await text(incoming), response };
    const isProbe = sent.url.includes("filter_path=timed_out");
    if (!isProbe) searches.push(sent);
    const probed = isProbe && probe(JSON.parse(sent.body));
    const [status, body] = (isProbe ? [probed ? 200 : 500, probed ?? {}] : answer(sent)) ?? [];
    if (status) response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
  };
  const { guard } = await guardedStub({ defaults }, { handle });
  const search = (body = DOOMED, headers = {}, path = "/logs/_search") => guard.request("POST", path, body, headers);
  return { guard, searches, search, tries: () => searches.filter(({ body }) => isDoomed(body)).length };
}

test("a refusal is the proof, and is remembered for that caller alone", async () => {
  const { search, tries, guard } = await setUp();
  for (const _ of [1, 2]) {
    expect(await search()).toMatchObject({
      status: 200,
      headers: { warning: expect.stringContaining("100000 -> 65536") },
    });
  }
  expect(tries()).toBe(1);
  await search(DOOMED, { authorization: "Bearer another" });
  expect(tries()).toBe(2);
  const metrics = await (await fetch(`${guard.adminUrl}/metrics`)).text();
  expect(metrics).toContain('bucketguard_trials_total{result="over"} 2');
  expect(metrics).not.toContain('action="pass"');
});

test("a search that fails even as capped is rejected, and not tried a third time", async () => {
  const { search, searches } = await setUp(() => [503, REFUSAL]);
  for (const _ of [1, 2]) expect((await search()).body.error.reason).toContain("[bucketguard:too-many-buckets]");
  expect(searches).toHaveLength(2);
});

test("a search that was passed wrongly is rejected, and remembered", async () => {
  const { search, searches } = await setUp(() => [503, REFUSAL]);
  for (const _ of [1, 2]) expect((await search(termsOf(5))).body.error.reason).toContain("when the cluster ran it");
  expect(searches).toHaveLength(1);
});

test.for([
  ["a document", { hits: { hits: [{ _source: { error: CAUSE } }] } }],
  ["a bucket's key", { aggregations: { error: { buckets: [{ key: { type: CAUSE.type } }] } } }],
])("the error's name in %s proves nothing", async ([, body]) => {
  const { search } = await setUp(() => [200, body]);
  expect(await search()).toMatchObject({ headers: { "x-bucketguard-action": "pass" }, body });
});

test.for([
  [{ authorization: "Negotiate abc" }, DOOMED],
  [{}, { ...DOOMED, search_pipeline: "remember" }],
])("what is not safe to repeat is rejected: %j", async ([headers, body]) => {
  const { search, searches } = await setUp();
  expect((await search(body, headers)).body.error.reason).toContain("[bucketguard:too-many-buckets]");
  expect(searches).toHaveLength(1);
});

test.for([
  [{ mode: "observe" }, "would-rewrite"],
  [{ measure: { onFailure: "pass" } }, "pass"],
])("with %j the engine's error stands, and the action is %s", async ([defaults, action]) => {
  const { search, searches } = await setUp(refuseDoomed, defaults);
  expect(await search()).toMatchObject({ status: 503, body: REFUSAL, headers: { "x-bucketguard-action": action } });
  expect(searches).toHaveLength(1);
});

test("a reply that the engine's limit vouches for streams before it has ended", async () => {
  const { guard, searches } = await setUp(({ response }) => void response.writeHead(200).write('{"took":1,"hits":{'));
  const [reply] = await once(
    request(`${guard.url}/logs/_search`, { method: "POST" }).end(JSON.stringify(DOOMED)),
    "response",
  );
  expect(String(await once(reply, "data"))).toBe('{"took":1,"hits":{');
  searches[0].response.end("}}");
});

describe("a proof follows a window", () => {
  const now = Date.now();
  const panel = (end) => ({
    query: between(end - 60 * MINUTE, end, { format: "epoch_millis" }),
    aggs: nest(terms("user", 100_000)),
  });
  test.for([
    ["that has slid past a few documents", 10 * SECOND, { left: 3, edge: 40 }, 1],
    ["but not past a burst", 10 * SECOND, { left: 3000, edge: 9000 }, 2],
    ["nor past a lone outlier", 10 * SECOND, { left: 1, edge: 1 }, 2],
    ["nor far", 30 * MINUTE, { left: 0, edge: 0 }, 2],
    ["nor backwards", -10 * SECOND, { left: 0, edge: 0 }, 2],
  ])("%s", async ([, move, { left, edge }, expected]) => {
    const probe = (body) =>
      body.aggs?.left && { ...replyTo({}, { documents: edge }), aggregations: { left: { doc_count: left } } };
    const { search, tries } = await setUp(refuseDoomed, {}, probe);
    await search(panel(now));
    await search(panel(now + move));
    expect(tries()).toBe(expected);
  });
});

describe("in an _msearch", () => {
  test("only the search that proves too large is sent again", async () => {
    const { search, searches } = await setUp();
    const { body, headers } = await search(ndjson({}, termsOf(5), {}, DOOMED, {}, termsOf(7)), {}, "/_msearch");
    expect(body.responses).toEqual([ANSWER, ANSWER, ANSWER]);
    expect(headers.warning).toContain("search 2: hosts: size 100000 -> 65536");
    expect(searches[1].body).toBe(ndjson({}, termsOf(65_536)));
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
  expect(await run()).toMatchObject({
    status: 400,
    body: { error: { reason: expect.stringContaining("[bucketguard:") } },
  });
  expect(await run()).toMatchObject({ status: 200, headers: { warning: expect.stringContaining("100000 -> 65536") } });
  expect(tries()).toBe(1);
});
