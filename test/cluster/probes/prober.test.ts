import { type IncomingHttpHeaders, request, type ServerResponse } from "node:http";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { guardedStub, ndjson, termsOf } from "../../proxy/fixtures.ts";
import { replyTo } from "../../support/probes.ts";
import { every, nest, terms } from "../../support/searches.ts";

interface Sent {
  url: string;
  headers: IncomingHttpHeaders;
  body: string;
  response: ServerResponse;
}

const LOOKS_BIG = termsOf(100_000);
const send = ({ response }: Sent, status: number, body: object | string, headers = {}) =>
  response
    .writeHead(status, { "content-type": "application/json", ...headers })
    .end(typeof body === "string" ? body : JSON.stringify(body));

function fewValues(probe: Sent, more = {}, distinct = 5) {
  send(probe, 200, { ...replyTo(JSON.parse(probe.body), { distinct }), ...more });
}

const hang = () => {};
const refusal = (status: number) => ({ error: { type: "security_exception", reason: "not for you" }, status });

/** Under `bound`, a failed measurement shows as a rewrite. */
async function setUp(onProbe: (probe: Sent) => unknown = fewValues, defaults = {}, answer = '{"took":1}') {
  const probes: Sent[] = [];
  const searches: Sent[] = [];
  const cluster = { onProbe };
  const { guard } = await guardedStub(
    {
      defaults: { ...defaults, measure: { onFailure: "bound", ...defaults.measure } },
      upstream: { auth: { apiKey: "the-guards-own" } },
    },
    {
      async handle(incoming, response) {
        const sent = { url: incoming.url ?? "", headers: incoming.headers, body: await text(incoming), response };
        if (incoming.method === "GET") return void send(sent, 200, {});
        const isProbe = sent.url.includes("filter_path=timed_out");
        (isProbe ? probes : searches).push(sent);
        if (isProbe) cluster.onProbe(sent);
        else if (!sent.url.includes("_msearch")) send(sent, 200, answer);
        else send(sent, 200, { responses: sent.body.match(/.*\n.*\n/g)?.map(() => ({ status: 200 })) });
      },
    },
  );
  const search = (headers = {}, body: object | string = LOOKS_BIG) =>
    guard.request("POST", "/logs/_search", body, headers);
  const action = async (headers = {}, body = LOOKS_BIG) =>
    (await search(headers, body)).headers["x-bucketguard-action"];
  const failures = () => guard.logs.filter(({ msg }) => msg === "a measurement failed");
  function startSearch() {
    const outgoing = request(`${guard.url}/logs/_search`, { method: "POST", agent: false }).on("error", () => {});
    return outgoing.setHeader("content-type", "application/json").end(JSON.stringify(LOOKS_BIG));
  }
  return { guard, cluster, probes, searches, search, action, failures, startSearch };
}

function useClock() {
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => void vi.useRealTimers());
  return (seconds: number) => vi.setSystemTime(Date.now() + seconds * 1000);
}

describe("a probe", () => {
  test("is not sent for a search that its body decides", async () => {
    const { action, probes } = await setUp();
    expect(await action({}, termsOf(5))).toBe("pass");
    expect(probes).toEqual([]);
  });

  test("goes as the caller, with exact numbers, and lets a harmless search through as it came", async () => {
    const { search, probes, searches } = await setUp();
    const type = "application/vnd.elasticsearch+json; compatible-with=7";
    const body = `{"query":{"term":{"id":9223372036854775807}}, ${JSON.stringify(LOOKS_BIG).slice(1)}`;
    await search({ "x-tenant": "a", "content-type": type, "accept-encoding": "gzip", te: "trailers" }, body);
    expect(probes[0]?.body).toContain(":9223372036854775807}");
    expect(probes[0]?.headers).toMatchObject({ "x-tenant": "a", accept: expect.stringContaining("compatible-with=7") });
    for (const name of ["authorization", "accept-encoding", "te"]) expect(probes[0]?.headers).not.toHaveProperty(name);
    expect(searches).toMatchObject([{ body }]);
  });

  test("is cancelled at the timeout, and not repeated for a while", async () => {
    const { action, probes, failures } = await setUp(hang, { measure: { timeout: "200ms" } });
    expect([await action(), await action()]).toEqual(["rewrite", "rewrite"]);
    await vi.waitFor(() => expect(probes).toMatchObject([{ response: { destroyed: true } }]));
    expect(failures()).toMatchObject([{ reason: "no answer within measure.timeout" }]);
    useClock()(61);
    await action();
    expect(probes).toHaveLength(2);
  });

  test("of a later round gets only what is left of the timeout", async () => {
    const { action, cluster, probes } = await setUp(hang, { buckets: { max: 120 }, measure: { timeout: "2s" } });
    let secondSentAt = 0;
    cluster.onProbe = (probe) => {
      if (probes.length === 1) setTimeout(fewValues, 1300, probe, {}, 15);
      else secondSentAt = Date.now();
    };
    await action({}, { aggs: nest(terms("host", 1000), terms("rack", 1000)) });
    expect(probes).toHaveLength(2);
    expect(Date.now() - secondSentAt).toBeLessThan(1700);
  });

  test("is shared, and cancelled only when its last caller leaves", async () => {
    const { startSearch, probes, searches, guard } = await setUp(hang);
    const [first, second] = [startSearch(), startSearch()];
    await vi.waitFor(() => expect(probes).toHaveLength(1));
    await sleep(200);
    first.destroy();
    await sleep(100);
    expect(probes.map(({ response }) => response.destroyed)).toEqual([false]);
    second.destroy();
    await vi.waitFor(() => expect(probes[0]?.response.destroyed).toBe(true));
    expect(searches).toEqual([]);
    expect(guard.logs.filter(({ indices }) => indices)).toEqual([]);
  });

  test.each<[string, (probe: Sent) => unknown]>([
    ["status 500, exception", (probe) => send(probe, 500, { error: { type: "exception", reason: "a secret" } })],
    ["the answer cannot be read as JSON", (probe) => send(probe, 200, "a secret")],
    ["the answer is partial", (probe) => fewValues(probe, { timed_out: true })],
    ["the answer is over 8mb", (probe) => fewValues(probe, { more: "x".repeat(9 * 2 ** 20) })],
    ["UND_ERR_SOCKET", ({ response }) => response.destroy()],
  ])("that fails with %s is logged once, and not kept", async (reason, fault) => {
    const { action, cluster, failures, guard } = await setUp(fault);
    const caller = { authorization: "Bearer a secret" };
    expect([await action(caller), await action(caller)]).toEqual(["rewrite", "rewrite"]);
    expect(failures()).toMatchObject([{ reason }]);
    expect(JSON.stringify(guard.logs)).not.toContain("secret");
    cluster.onProbe = fewValues;
    expect(await action(caller)).toBe("pass");
  });
});

describe("a refusal", () => {
  test.each([401, 403, 404])("with %i reaches the caller, and the search is not sent", async (status) => {
    const { search, searches } = await setUp((probe) =>
      send(probe, status, refusal(status), { "www-authenticate": ["Basic", "ApiKey"] }),
    );
    const headers = { "www-authenticate": "Basic, ApiKey" };
    expect(await search()).toMatchObject({ status, headers, body: refusal(status) });
    expect(searches).toEqual([]);
  });

  test("with 403 fails one item of an _msearch, in its place", async () => {
    const { guard, searches } = await setUp((probe) =>
      probe.url.startsWith("/b/") ? send(probe, 403, refusal(403)) : fewValues(probe),
    );
    const body = ndjson(...["a", "b", "c"].flatMap((index) => [{ index }, LOOKS_BIG]));
    const { responses } = (await guard.request("POST", "/_msearch", body)).body;
    expect(responses).toEqual([{ status: 200 }, refusal(403), { status: 200 }]);
    expect(searches[0]?.body).not.toContain('"b"');
  });

  test("with 401 fails a whole _msearch, without a try for each item", async () => {
    const { guard, probes, searches } = await setUp((probe) => send(probe, 401, refusal(401)));
    const body = ndjson(...Array.from({ length: 100 }, (_, n) => [{ index: `i${n}` }, LOOKS_BIG]).flat());
    expect(await guard.request("POST", "/_msearch", body)).toMatchObject({ status: 401, body: refusal(401) });
    expect(probes.length).toBeLessThan(20);
    expect(searches).toEqual([]);
  });

  test.each([
    ["AWS4-HMAC-SHA256 Credential=a", 1],
    ["Negotiate abc", 0],
  ])("is no answer for a caller with %s", async (authorization, sent) => {
    const refuse = (probe: Sent) => send(probe, 403, refusal(403));
    const { search, probes, searches } = await setUp(refuse, { measure: { onFailure: "pass" } });
    expect((await search({ authorization })).status).toBe(200);
    expect([probes.length, searches.length]).toEqual([sent, 1]);
  });
});

describe("in observe mode", () => {
  test.each([10, 5_000_000])("a search runs beside its probe, and its %i bytes wait for the verdict", async (size) => {
    const answer = JSON.stringify({ filler: "x".repeat(size) });
    const { search, probes, searches } = await setUp(hang, { mode: "observe" }, answer);
    const pending = search();
    await vi.waitFor(() => expect([probes.length, searches.length]).toEqual([1, 1]));
    await sleep(50);
    send(probes[0] as Sent, 500, {});
    const { headers, bytes } = await pending;
    expect(headers["x-bucketguard-action"]).toBe("would-rewrite");
    expect(bytes.equals(Buffer.from(answer))).toBe(true);
  });

  test("a refused probe fails nothing", async () => {
    const { search, guard } = await setUp((probe) => send(probe, 401, refusal(401)), { mode: "observe" });
    expect((await search()).status).toBe(200);
    expect((await guard.request("POST", "/_msearch", ndjson({}, LOOKS_BIG))).body.responses).toEqual([{ status: 200 }]);
  });
});

describe("a reply is remembered", () => {
  test("across noise, and never across a header that may tell callers apart", async () => {
    const { search, probes } = await setUp();
    await search({ authorization: "a", "x-opaque-id": "1", "user-agent": "1", traceparent: "1" });
    await search({ "x-opaque-id": "2", Authorization: "a" });
    expect(probes).toHaveLength(2);
    await search({ authorization: "b" });
    await search({ authorization: "a", "x-never-heard-of": "1" });
    await search({ authorization: "a", cookie: "session=1" });
    await search();
    expect(probes).toHaveLength(10);
  });

  test("about whole indices for ttl, under any filter, and for ten times that while measuring fails", async () => {
    const { action, cluster, probes } = await setUp();
    const wait = useClock();
    let serial = 0;
    const daily = () => action({}, { query: { term: { host: serial++ } }, aggs: nest(every("1d")) });
    await daily();
    cluster.onProbe = (probe) => send(probe, 503, {});
    const after = async (seconds: number) => wait(seconds) && [await daily(), probes.length];
    expect([await after(59), await after(2)]).toEqual([
      ["pass", 1],
      ["pass", 2],
    ]);
    expect((await after(540))[0]).toBe("reject");
  });
});

test.each([
  [1, 8],
  [6, 48],
])("%i _msearch requests have %i probes in flight, and all get their answers", async (requests, inFlight) => {
  const { guard, cluster, probes } = await setUp(hang);
  const replies = Array.from({ length: requests }, (_, request) => {
    const items = Array.from({ length: 12 }, (_, item) => [{ index: `i-${request}-${item}` }, LOOKS_BIG]);
    return guard.request("POST", "/_msearch", ndjson(...items.flat()));
  });
  await vi.waitFor(() => expect(probes).toHaveLength(inFlight), 3000);
  await sleep(100);
  expect(probes).toHaveLength(inFlight);
  cluster.onProbe = fewValues;
  for (const probe of probes) fewValues(probe);
  for (const { headers } of await Promise.all(replies)) expect(headers["x-bucketguard-action"]).toBe("pass");
});
