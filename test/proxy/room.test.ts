import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { startAsyncSearch } from "../../engines/async-search.ts";
import { send, startGuard } from "../../engines/guard.ts";
import { modelIndex, startModel } from "../../engines/model.ts";
import { startStub } from "../../engines/stub.ts";
import { replyTo } from "../support/probes.ts";
import { lastDays } from "../support/searches.ts";
import { countsOf } from "./every-endpoint.ts";
import { termsOf } from "./fixtures.ts";

const HEAVY = termsOf(20_000);
const LIGHT = termsOf(5);
const times = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const as = (user, more = {}) => ({ authorization: `Basic ${btoa(`${user}:secret`)}`, ...more });
const overviewOf = async (guard) => (await send(guard.adminUrl, "GET", "/admission")).body;
const admitted = async (guard) => (await countsOf(guard, "admissions_total")).admitted ?? 0;
const until = (check) => vi.waitFor(check, 10_000);

async function guardOf(url, settings = {}) {
  const guard = await startGuard({ upstream: { urls: [url] }, ...settings });
  onTestFinished(guard.close);
  return guard;
}

/** A node of four threads, whose report the test sets. A search takes as long as its `stats` parameter says. */
async function reporting(settings = {}) {
  const pool = { threads: 4, active: 0, queue: 0 };
  const stub = await startStub({
    reply({ url, body }) {
      if (url.includes("filter_path=timed_out")) return replyTo(JSON.parse(body));
      return { took: Number(/stats=took-(\d+)/.exec(url)?.[1] ?? 1), _shards: { total: 5 }, hits: {} };
    },
  });
  onTestFinished(stub.close);
  stub.cluster.searchPool = pool;
  const guard = await guardOf(stub.url, settings);
  const search = (body, took = 1, headers = {}) =>
    guard.request("POST", `/logs/_search?stats=took-${took}`, body, headers);
  return { guard, stub, pool, search };
}

async function onModel(options) {
  const model = await startModel(options);
  onTestFinished(model.close);
  return model;
}

test("the report is not read for light searches", async () => {
  const { stub, search } = await reporting();
  const before = stub.looks.length;
  for (let n = 0; n < 20; n++) await search(LIGHT);
  expect(stub.looks.length).toBe(before);
});

test("a heavy search leaves the reserve, and keeps a lower limit of its own", async () => {
  const { guard, stub } = await reporting();
  for (const [serial, query] of ["", "?max_concurrent_shard_requests=1", "?max_concurrent_shard_requests=9"].entries())
    await guard.request("POST", `/logs-${serial}/_search${query}`, HEAVY);
  expect(stub.requests.map(({ url }) => url.split("=")[1])).toEqual(["2", "1", "2"]);
});

test("the page, the metrics and the log say why a search waits", async () => {
  const { guard, pool, search } = await reporting();
  Object.assign(pool, { active: 4, queue: 3 });
  const reply = search(HEAVY, 1, as("grafana", { "x-grafana-user": "ann", "x-grafana-id": "a-token" }));
  const room = { threads: 4, reserve: 2, busy: 7 };
  const who = { user: "grafana", viewer: "ann" };
  await until(() =>
    expect(guard.logs.at(-1)).toMatchObject({
      msg: "a search waits for a turn",
      ...who,
      room,
      holders: [],
      waiting: 1,
    }),
  );
  const overview = await overviewOf(guard);
  expect(overview).toMatchObject({ limit: 2, room, callers: [{ ...who, waiting: 1, running: 0 }] });
  expect(await countsOf(guard, "search_threads")).toEqual({ total: 4, reserve: 2, busy: 7 });
  expect(JSON.stringify([overview, guard.logs])).not.toMatch(/a-token|secret/);
  Object.assign(pool, { active: 0, queue: 0 });
  expect((await reply).status).toBe(200);
});

test.for([
  ["is refused", (cluster) => Object.assign(cluster, { status: 403 })],
  ["is malformed", (cluster) => Object.assign(cluster, { searchPool: { threads: "many" } })],
  ["never comes", (cluster) => Object.assign(cluster, { answersAfter: new Promise(() => {}) })],
])("a report that %s stops no search", async ([, spoil]) => {
  const { stub, search } = await reporting();
  spoil(stub.cluster);
  const replies = await Promise.all(times(5, () => search(HEAVY, 500)));
  expect(replies.map(({ status }) => status)).toEqual(Array(5).fill(200));
});

/** Each is on an index of its own, so that no probe is ever proved quick. */
const needingProbes = (guard) =>
  times(20, (n) => guard.request("POST", `/logs-${n}/_search`, { ...termsOf(100_000), query: { term: { a: n } } }));

test("probes that wait longer than measure.timeout have not failed, so their searches need no trial", async () => {
  const { guard, pool } = await reporting({ defaults: { measure: { timeout: "1s" } } });
  await guard.request("POST", "/logs/_search?stats=took-5000", LIGHT);
  pool.active = 3;
  const replies = needingProbes(guard);
  await sleep(1300);
  expect((await countsOf(guard, "heavy_searches")).waiting).toBeGreaterThan(0);
  pool.active = 0;
  await Promise.all(replies);
  expect(await countsOf(guard, "measurements_total")).toEqual({ measured: 40 });
});

test("a probe that waits past admission.wait gets its search a 429", async () => {
  const { guard, pool } = await reporting({ admission: { wait: "200ms" } });
  await guard.request("POST", "/logs/_search?stats=took-5000", LIGHT);
  pool.active = 3;
  for (const { body } of await Promise.all(needingProbes(guard)))
    expect(body.error.reason).toContain("[bucketguard:busy]");
});

test.for(["esql_worker", "sql-worker", "index_searcher", "search_worker"])("work in %s takes room", async (name) => {
  const { guard, stub, search } = await reporting();
  stub.cluster.otherPools = { [name]: { active: 3, queue: 0 } };
  const reply = search(HEAVY);
  await until(async () =>
    expect(await overviewOf(guard)).toMatchObject({ room: { busy: 3 }, callers: [{ waiting: 1 }] }),
  );
  stub.cluster.otherPools = {};
  expect((await reply).status).toBe(200);
});

test("each tier has its own room", async () => {
  const model = await onModel({ nodes: 4, cold: 3, threads: 4 });
  const guard = await guardOf(model.url);
  const search = (ms, first) => guard.request("POST", `/${modelIndex(3, ms, first)}/_search`, HEAVY);
  for (const _ of times(6, String)) search(5000, 1).catch(() => {});
  await until(async () => expect(await countsOf(guard, "heavy_searches")).toEqual({ running: 2, waiting: 4 }));
  await Promise.all(times(4, () => search(150, 0)));
  expect(model.peak).toBe(2);
  expect((await overviewOf(guard)).room.tiers[1]).toMatchObject({ tier: "data_cold", nodes: 3, busy: 6 });
});

test("a poller that stalls once stays light", async () => {
  const { guard, search } = await reporting();
  for (const took of [20, 20, 1100, 20]) await search(LIGHT, took);
  expect(await admitted(guard)).toBe(0);
});

test("a short range is not slow because a long one was", async () => {
  const { guard, search } = await reporting();
  const panel = (days) => ({ ...LIGHT, query: lastDays(days) });
  await search(panel(0.01));
  await search(panel(30), 9000);
  await search(panel(0.01));
  expect(await admitted(guard)).toBe(0);
  await search(panel(29));
  expect(await admitted(guard)).toBe(1);
});

test("time behind a queue makes nothing heavy", async () => {
  const model = await onModel({ nodes: 1, threads: 4 });
  const guard = await guardOf(model.url);
  const around = times(24, () => send(model.url, "POST", `/${modelIndex(1, 600)}/_search`, {}));
  await until(() => expect(model.peak).toBeGreaterThan(20));
  const search = () => guard.request("POST", `/${modelIndex(1, 5)}/_search`, LIGHT);
  expect((await search()).body.took).toBeGreaterThan(2000);
  await Promise.all([search(), ...around]);
  const before = await admitted(guard);
  await search();
  expect(await admitted(guard)).toBe(before);
});

test("a search that is still running after seconds makes the next one heavy", async () => {
  const guard = await guardOf((await onModel({ nodes: 1, threads: 4 })).url);
  const search = () => guard.request("POST", `/${modelIndex(1, 3500)}/_search`, {}).catch(() => {});
  search();
  await sleep(2800);
  search();
  await until(async () => expect(await admitted(guard)).toBe(1));
});

test("an asynchronous search needs no poll to free its room", async () => {
  const front = await startAsyncSearch((await onModel({ nodes: 1, threads: 4 })).url);
  onTestFinished(front.close);
  const guard = await guardOf(front.url);
  const submit = () =>
    guard.request("POST", `/${modelIndex(2, 400)}/_async_search?wait_for_completion_timeout=10ms`, HEAVY);
  const all = Promise.all(times(3, submit));
  await until(() => expect(front.searches.size).toBe(3));
  expect((await all).map(({ body }) => body.is_running)).toEqual([true, true, true]);
});

test("replicas share one room", async () => {
  const model = await onModel({ nodes: 1, threads: 4 });
  const [first, second] = await Promise.all(times(2, () => guardOf(model.url)));
  const search = (guard, ms) => guard.request("POST", `/${modelIndex(2, ms)}/_search`, HEAVY);
  const running = search(first, 1000);
  await until(() => expect(model.peak).toBe(2));
  await Promise.all([search(second, 10), running]);
  expect(model.peak).toBe(2);
});

test("without statistics, heavy searches wait once they have slowed a light one", async () => {
  const model = await onModel({ nodes: 1, threads: 4, hasStatistics: false });
  const guard = await guardOf(model.url);
  const light = () => guard.request("POST", `/${modelIndex(1, 5)}/_search`, LIGHT, as("dashboard"));
  const heavy = (ms) => guard.request("POST", `/${modelIndex(4, ms)}/_search`, HEAVY, as("script"));
  await light();
  const first = times(2, () => heavy(700));
  await until(() => expect(model.peak).toBe(8));
  await Promise.all([light(), ...first]);
  model.peak = 0;
  await Promise.all(times(3, () => heavy(50)));
  expect(model.peak).toBe(1);
});
