import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { send } from "../../engines/guard.ts";
import { referenceAnswer } from "../split/reference.ts";
import { nest, terms } from "../support/searches.ts";
import { countsOf, REFUSAL } from "./every-endpoint.ts";
import { guardedStub, termsOf } from "./fixtures.ts";

const HEAVY = termsOf(20_000);
const SPLIT = { measure: { enabled: false }, buckets: { max: 20_000, onExcess: "split" } };
const SPLITTABLE = { size: 0, aggs: nest(terms("user", 5000), terms("bytes", 50)) };
const USERS = Array.from({ length: 600 }, (_, n) => ({ user: `u${n}`, bytes: n }));
const ONE_AT_ONCE = { admission: { heavy: 1 } };
const NEVER = new Promise(() => {});
const times = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const as = (user) => ({ authorization: `Basic ${btoa(`${user}:secret`)}` });
const until = (check) => vi.waitFor(check, 15_000);
const waiting = async (guard) => (await countsOf(guard, "heavy_searches")).waiting ?? 0;

/** `answer` gets the method and path, the parsed body and the headers, and may give a `status` beside its reply. */
async function setUp(settings, answer) {
  const seen = [];
  async function handle(incoming, response) {
    const [line, body] = [`${incoming.method} ${incoming.url}`, await text(incoming)];
    seen.push(line.split("?")[0]);
    const reply = await answer(line, JSON.parse(body || "{}"), incoming.headers);
    response.writeHead(reply.status ?? 200, { "content-type": "application/json" }).end(JSON.stringify(reply));
  }
  return { ...(await guardedStub(settings, { handle })), seen };
}

/** Answers as a node with a breaker of 1 GB, whose hits take `bytes` each. */
const largeHits = (bytes, search) => (line, body, headers) => {
  if (!line.includes("filter_path=") || !line.startsWith("POST")) return search(line, body, headers);
  const hits = { total: { value: 5000 }, hits: body.size > 1 ? ["x".repeat(body.size * bytes)] : [] };
  return { took: 1, timed_out: false, _shards: { total: 1, successful: 1, failed: 0 }, hits };
};

/** Sends a search, and never reads its reply. */
function leaveUnread(guard, body, headers) {
  const sent = request(`${guard.url}/logs/_search`, {
    method: "POST",
    agent: false,
    headers: { "content-type": "application/json", ...headers },
  });
  onTestFinished(() => void sent.destroy());
  return new Promise((resolve) => sent.on("response", resolve).on("error", resolve).end(JSON.stringify(body)));
}

test.for([
  ["/_query", { query: "FROM logs | STATS c = COUNT(*)" }],
  ["/_sql", { query: "SELECT COUNT(*) FROM logs" }],
  ["/logs/_eql/search", { query: "any where true" }],
  ["/_plugins/_sql", { query: "SELECT COUNT(*) FROM logs" }],
  ["/_plugins/_ppl", { query: "source=logs | stats count()" }],
  ["/_plugins/_ppl", { query: `source=logs | where a = "${"x".repeat(70_000)}"` }],
  ["/_search/scroll", { scroll_id: "x" }],
  ["/_search", { pit: { id: "x" }, search_after: [1] }],
  ["/logs/_count", { query: { wildcard: { message: "*a*" } } }],
])("slow requests to %s take turns, and arrive as they were sent", async ([path, body]) => {
  const running = { now: 0, most: 0, ms: 1100 };
  const { guard } = await setUp(ONE_AT_ONCE, async (_, received) => {
    running.most = Math.max(running.most, ++running.now);
    await sleep(running.ms);
    running.now--;
    return { received };
  });
  await guard.request("POST", path, body);
  running.ms = 20;
  const first = guard.request("POST", path, body);
  running.ms = 1050;
  const replies = await Promise.all([first, guard.request("POST", path, body)]);
  expect([running.most, replies[1].body.received]).toEqual([1, body]);
});

test("an asynchronous search holds its heap until the cluster is done with it, although nobody polls", async () => {
  const search = { isRunning: true };
  const { guard, seen } = await setUp(
    {},
    largeHits(400_000, () => ({ id: "x", is_running: search.isRunning })),
  );
  const submits = () => seen.filter((line) => line === "POST /logs/_async_search").length;
  await guard.request("POST", "/logs/_async_search", { size: 1000 });
  const second = guard.request("POST", "/logs/_async_search", { size: 1000 });
  await until(() => expect(seen.filter((line) => line === "GET /_async_search/status/x").length).toBeGreaterThan(1));
  expect([submits(), await waiting(guard)]).toEqual([1, 1]);
  search.isRunning = false;
  await second;
  expect(submits()).toBe(2);
});

test("searches that wait for heap show as waiting", async () => {
  const { guard } = await setUp(
    {},
    largeHits(600_000, () => NEVER),
  );
  for (const user of "abcde") guard.request("POST", "/logs/_search", { size: 1000 }, as(user)).catch(() => {});
  await until(async () => expect(await countsOf(guard, "heavy_searches")).toEqual({ running: 1, waiting: 4 }));
  const { callers } = (await send(guard.adminUrl, "GET", "/admission")).body;
  expect(callers.map(({ waiting }) => waiting)).toEqual([0, 1, 1, 1, 1]);
});

test.for([
  ["hangs up during a poll", "/logs/_async_search", "/_async_search/x", () => NEVER],
  ["gets a 429 at a poll", "/logs/_async_search", "/_async_search/x", () => ({ status: 429, error: {} })],
  ["polls an ES|QL statement", "/_query/async", "/_query/async/x", () => ({ id: "x", is_running: true })],
])("time.max cancels an asynchronous search whose caller %s", async ([, submit, result, poll]) => {
  const { guard, seen } = await setUp({ defaults: { time: { max: "1s" } } }, (line) =>
    line.includes("?mine") ? poll() : { id: "x", is_running: true },
  );
  await guard.request("POST", submit, submit === "/_query/async" ? { query: "FROM logs" } : {});
  await send(guard.url, "GET", `${result}?mine`, undefined, {}, AbortSignal.timeout(200)).catch(() => {});
  await until(() => expect(seen).toContain(`DELETE ${result}`));
});

const inPieces = (line, body) =>
  line.includes("/_pit") ? { id: "pit" } : { timed_out: false, hits: {}, aggregations: referenceAnswer(body, USERS) };

test("a point in time that opens too late costs neither the turn nor time.max, and is closed", async () => {
  const { guard, seen } = await setUp(
    { ...ONE_AT_ONCE, defaults: { ...SPLIT, time: { max: "300ms" } } },
    (line, body) => (line.startsWith("POST /logs/_pit") ? sleep(2000, { id: "pit" }) : inPieces(line, body)),
  );
  expect((await guard.request("POST", "/logs/_search", SPLITTABLE)).body.error.reason).toContain("took-too-long");
  expect((await guard.request("POST", "/logs/_search", HEAVY)).status).toBe(200);
  expect(seen).not.toContain("DELETE /_pit");
  await until(() => expect(seen).toContain("DELETE /_pit"));
});

test("an answer does not wait for its point in time to close", async () => {
  const { guard } = await setUp({ defaults: SPLIT }, (line, body) =>
    line.startsWith("DELETE") ? NEVER : inPieces(line, body),
  );
  const reply = await send(guard.url, "POST", "/logs/_search", SPLITTABLE, {}, AbortSignal.timeout(5000));
  expect(reply.body.aggregations.a.buckets).toHaveLength(600);
});

test("a shutdown tells waiting splits at once and running ones in time, and leaves nothing open", {
  timeout: 40_000,
}, async () => {
  const { guard, seen } = await setUp({ defaults: SPLIT, admission: { heavy: 2 } }, (line) =>
    line.includes("/_pit") ? { id: "pit" } : NEVER,
  );
  const ends = [];
  const replies = times(8, (n) =>
    guard.request("POST", "/logs/_search", SPLITTABLE, as(`user-${n}`)).then(({ status, headers }) => {
      ends.push([status, headers["retry-after"]]);
    }),
  );
  await until(async () => expect(await waiting(guard)).toBe(6));
  const closed = guard.close();
  await vi.waitFor(() => expect(ends).toHaveLength(6), 2000);
  await Promise.all([closed, ...replies]);
  expect(ends).toEqual(Array(8).fill([503, "1"]));
  expect(seen.filter((line) => line.includes("_pit"))).toEqual([
    ...Array(2).fill("POST /logs/_pit"),
    ...Array(2).fill("DELETE /_pit"),
  ]);
});

test("a reload costs no waiting search its place", async () => {
  const leave = new AbortController();
  const { guard, seen } = await setUp(ONE_AT_ONCE, (line) =>
    line.includes("/first/") ? once(leave.signal, "abort") : {},
  );
  const replies = [guard.request("POST", "/first/_search", HEAVY)];
  await until(() => expect(seen).toHaveLength(1));
  replies.push(guard.request("POST", "/oldest/_search", HEAVY));
  await until(async () => expect(await waiting(guard)).toBe(1));
  await guard.reconfigure({ block: [{ fingerprint: "0123456789ab", reason: "Unrelated." }] });
  replies.push(guard.request("POST", "/newest/_search", HEAVY));
  await until(async () => expect(await waiting(guard)).toBe(2));
  leave.abort();
  await Promise.all(replies);
  expect(seen.map((line) => line.split("/")[1])).toEqual(["first", "oldest", "newest"]);
});

test("a field that is named ext does not keep a failed trial from being capped", async () => {
  const { guard } = await setUp({}, (line, body) =>
    line.includes("filter_path") || body.aggs.hosts.terms.size === 100_000 ? REFUSAL : {},
  );
  const reply = await guard.request("POST", "/logs/_search", { ...termsOf(100_000), query: { term: { ext: "pdf" } } });
  expect([reply.status, reply.headers["x-bucketguard-action"]]).toEqual([200, "rewrite"]);
});

test("one user's backlog of searches that wait for probes gets that user alone a 429", async () => {
  const { guard } = await setUp({ defaults: { measure: { timeout: "1m" } } }, (line) =>
    line.includes("/stuck/") ? NEVER : {},
  );
  const sized = (size, n) => ({ ...termsOf(size), query: { term: { a: `${n}`.padEnd(3500) } } });
  const refused = [];
  for (let n = 0; n < 1200; n++) {
    guard.request("POST", "/stuck/_search", sized(100_000, n), as("script")).then(
      (reply) => refused.push(reply),
      () => {},
    );
    if (n % 100 === 0) await sleep(50);
  }
  await until(() => expect(refused.length).toBeGreaterThan(100));
  expect([refused[0].status, refused[0].headers["retry-after"]]).toEqual([429, expect.stringMatching(/^\d+$/)]);
  expect((await guard.request("POST", "/logs/_search", sized(5, 0), as("other"))).status).toBe(200);
});

const PAGE = { took: 1, hits: { hits: ["x".repeat(20 * 2 ** 20)] } };

test("pages that one user leaves unread hold back that user alone, who is named and then told", async () => {
  const { guard } = await setUp(
    {},
    largeHits(300_000, () => PAGE),
  );
  const pages = times(3, () => leaveUnread(guard, { size: 1000 }, as("idle")));
  await until(async () => {
    const { callers } = (await send(guard.adminUrl, "GET", "/admission")).body;
    expect(callers).toMatchObject([{ user: "idle", unread: 1, waiting: 2 }]);
  });
  const reply = await send(guard.url, "POST", "/logs/_search", { size: 1000 }, as("other"), AbortSignal.timeout(4000));
  expect(reply.status).toBe(200);
  expect((await Promise.all(pages)).map(({ statusCode }) => statusCode).sort()).toEqual([200, 429, 429]);
});

test("an unread page whose heap another user needs is cut off", async () => {
  const { guard } = await setUp(
    {},
    largeHits(700_000, () => PAGE),
  );
  const unread = await leaveUnread(guard, { size: 1000 }, as("idle"));
  expect((await guard.request("POST", "/logs/_search", { size: 1000 }, as("other"))).status).toBe(200);
  await expect(text(unread)).rejects.toThrow("aborted");
});

test("joined answers that one user leaves unread do not fill the guard", { timeout: 60_000 }, async () => {
  const wide = times(600, (n) => ({ user: `u${n}`.padEnd(18_000), bytes: n }));
  const { guard } = await setUp({ defaults: SPLIT }, (line, body) =>
    line.includes("/_pit")
      ? { status: 403 }
      : { timed_out: false, hits: {}, aggregations: referenceAnswer(body, wide) },
  );
  const statuses = [];
  for (let n = 0; n < 16; n++)
    statuses.push((await leaveUnread(guard, SPLITTABLE, { ...as("idle"), "user-agent": "Grafana" })).statusCode);
  expect([statuses[0], statuses.at(-1)]).toEqual([200, 429]);
  const panel = await guard.request("POST", "/logs/_search", SPLITTABLE, { ...as("other"), "user-agent": "Grafana" });
  expect(panel.body.aggregations?.a.buckets.length ?? panel.body).toBe(600);
});
