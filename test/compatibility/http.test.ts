import { execFileSync } from "node:child_process";
import { describe, expect, test, vi } from "vitest";
import { send } from "../../engines/guard.ts";
import { decide } from "../../src/decide/decide.ts";
import { guardedStub, histogramOf, ndjson, termsOf, withLimits } from "../proxy/fixtures.ts";

vi.mock(import("../../src/decide/decide.ts"), { spy: true });

const STATIC = { measure: { enabled: false } };
const FROZEN = { ...STATIC, tiers: { exclude: ["data_frozen"] } };
const REJECT = { ...STATIC, buckets: { onExcess: "reject" } };
const only = (aggregation: object) => ({ size: 0, aggs: { a: aggregation } });
const SKETCHES = only({ terms: { field: "a", size: 100 }, aggs: { b: { cardinality: { field: "b" } } } });

test.each([
  ...["_search", "_doc/_search", "_async_search", "_fleet/_fleet_search", "_count", "_doc/_count"].map((path) => [
    path,
    {},
  ]),
  ...["_plugins/_asynchronous_search", "_opendistro/_asynchronous_search"].map((path) => [path, {}]),
  ...["_field_caps", "_terms_enum"].map((path) => [path, {}]),
  ...["_msearch", "_doc/_msearch", "_fleet/_fleet_msearch"].map((path) => [path, ndjson({}, {})]),
  ["_search/template", { id: "a" }],
  ["_msearch/template", ndjson({}, { id: "a" })],
] as [string, object | string][])("/logs/%s is guarded", async (path, body) => {
  const reply = () => ({ template_output: { size: 1 }, responses: [{ status: 200 }] });
  const { guard, stub } = await guardedStub({ defaults: FROZEN }, { engine: "elasticsearch@7.17.0", reply });
  const { status, headers } = await guard.request("POST", `/logs/${path}`, body);
  expect([status, headers["x-bucketguard-action"]]).toEqual([200, "rewrite"]);
  expect(String(stub.requests.at(-1)?.body)).toContain("data_frozen");
});

test.each([
  ["/_query", "FROM logs"],
  ["/_query/async", "FROM logs"],
  ["/_sql", "SELECT a FROM logs"],
  ["/_xpack/sql", "SELECT a FROM logs"],
  ["/logs/_eql/search", "any where true"],
])("%s is guarded", async (path, query) => {
  const { guard, stub } = await guardedStub({ defaults: FROZEN });
  await guard.request("POST", path, { query });
  expect(String(stub.requests.at(-1)?.body)).toContain("data_frozen");
});

test("any other route is forwarded as it is", async () => {
  const { guard, stub } = await guardedStub({ defaults: FROZEN });
  await guard.request("PUT", "/logs/_doc/1?refresh", { a: 1 });
  expect(stub.requests).toMatchObject([{ method: "PUT", url: "/logs/_doc/1?refresh", body: Buffer.from('{"a":1}') }]);
});

test.each([
  ["pass", { buckets: { max: 1000 } }],
  ["rewrite", { buckets: { max: 100 } }],
  ["reject", { buckets: { max: 100, onExcess: "reject" } }],
  ["would-rewrite", { mode: "observe", buckets: { max: 100 } }],
  ["would-reject", { mode: "observe", buckets: { max: 100, onExcess: "reject" } }],
])("the headers tell of %s", async (action, rules) => {
  const { guard } = await guardedStub({ defaults: { ...STATIC, ...rules } });
  const { headers } = await guard.request("POST", "/logs/_search", termsOf(500));
  expect(headers).toMatchObject({ "x-bucketguard-action": action, "x-bucketguard-estimate": "500" });
  if (action === "rewrite") expect(headers.warning).toMatch(/^299 .*hosts: size 500 -> 100/);
});

describe("the error", () => {
  const errorOf = (id: string, status: number, type: string) => {
    const cause = { type, reason: expect.stringContaining(`[bucketguard:${id}] `) };
    return { status, body: { status, error: { ...cause, root_cause: [cause] } } };
  };
  const TOO_MANY = "too_many_buckets_exception";
  const twoMetrics = { aggs: { a: { max: { field: "a" } }, b: { max: { field: "b" } } } };

  test.each<[string, number, string, object | string, object?, object?]>([
    ["too-many-buckets", 400, TOO_MANY, histogramOf(100)],
    ["unbounded-buckets", 400, TOO_MANY, only({ histogram: { field: "a", interval: 1 } })],
    ["too-many-shard-buckets", 400, TOO_MANY, only({ terms: { field: "a", shard_size: 900_000 } })],
    ["too-much-memory", 400, "illegal_argument_exception", SKETCHES, {}, { memory: { max: "1kb" } }],
    ["too-many-hits", 400, "illegal_argument_exception", { size: 6 }, {}, { hits: { max: 5 } }],
    ["range-too-long", 400, "illegal_argument_exception", {}, {}, { range: { max: "1d" } }],
    ["unreadable", 400, "parsing_exception", "{"],
    ["too-deep", 400, "parsing_exception", termsOf(1), { depth: 2 }],
    ["too-many-values", 400, "parsing_exception", termsOf(1), { values: 2 }],
    ["too-many-aggregations", 400, "parsing_exception", twoMetrics, { aggregations: 1 }],
    ["body-too-large", 413, "content_too_long_exception", termsOf(1), { bodyBytes: 10 }],
  ])("%s is a %i", async (id, status, type, body, limits = {}, rules = {}) => {
    const { guard } = await guardedStub({ defaults: { ...REJECT, ...rules } });
    withLimits(limits);
    expect(await guard.request("POST", "/logs/_search", body)).toMatchObject(errorOf(id, status, type));
  });

  test("too-many-searches and bad-request are a 400", async () => {
    const { guard } = await guardedStub();
    withLimits({ searches: 1 });
    const type = "illegal_argument_exception";
    const several = ndjson({}, {}, {}, {});
    expect(await guard.request("POST", "/_msearch", several)).toMatchObject(errorOf("too-many-searches", 400, type));
    expect(await send(guard.adminUrl, "POST", "/explain", " ")).toMatchObject(errorOf("bad-request", 400, type));
  });

  test("request-timeout is a 408, and buffers-full a 429", async () => {
    withLimits({ bodyMs: 1500, bufferedBytes: 100_000, reservedBytes: 0 });
    const { guard } = await guardedStub();
    const unfinished = () => guard.request("POST", "/_search", " ".repeat(60_000), { "content-length": 60_001 });
    const replies = await Promise.all([unfinished(), unfinished()]);
    expect(replies.sort((a, b) => a.status - b.status)).toMatchObject([
      errorOf("request-timeout", 408, "timeout_exception"),
      errorOf("buffers-full", 429, "rejected_execution_exception"),
    ]);
  });

  test("blocked is a 400, by the fingerprint that an earlier release gave", async () => {
    const { guard } = await guardedStub({ block: [{ fingerprint: "dae6f6b8fc43", reason: "No." }] });
    const blocked = errorOf("blocked", 400, "illegal_argument_exception");
    expect(await guard.request("POST", "/logs/_search", termsOf(5))).toMatchObject(blocked);
  });

  test("busy is a 429, and /admission names who holds the turn", async () => {
    const settings = { admission: { heavy: 1, wait: "50ms" }, defaults: STATIC };
    const { guard } = await guardedStub(settings, { handle() {} });
    const heavy = () =>
      guard.request("POST", "/logs/_search", termsOf(20_000), { authorization: `Basic ${btoa("a:b")}` });
    heavy().catch(() => {});
    const caller = { user: "a", address: "127.0.0.1", fingerprint: "dae6f6b8fc43", running: 1, waiting: 0 };
    const roster = async () => (await send(guard.adminUrl, "GET", "/admission")).body;
    await expect.poll(roster).toMatchObject({ limit: 1, callers: [caller] });
    const busy = { ...errorOf("busy", 429, "rejected_execution_exception"), headers: { "retry-after": "1" } };
    expect(await heavy()).toMatchObject(busy);
  });

  test("internal is a 500", async () => {
    const { guard } = await guardedStub();
    vi.mocked(decide).mockImplementationOnce(() => {
      throw new TypeError("a fault of ours");
    });
    expect(await guard.request("POST", "/_search", termsOf(1))).toMatchObject(errorOf("internal", 500, "exception"));
  });

  test("upstream-unreachable is a 502", async () => {
    const { guard } = await guardedStub({}, { handle: (request) => request.socket.destroy() });
    const unreachable = errorOf("upstream-unreachable", 502, "connect_transport_exception");
    expect(await guard.request("POST", "/_search", {})).toMatchObject(unreachable);
  });
});

describe("the admin port", () => {
  async function afterTwoSearches() {
    const { guard } = await guardedStub({ defaults: { ...STATIC, buckets: { max: 100 } } });
    for (const size of [5, 500]) await guard.request("POST", "/logs/_search", termsOf(size), { "x-opaque-id": "a" });
    return (path: string, body?: object) => send(guard.adminUrl, body ? "POST" : "GET", path, body);
  }

  test("keeps its routes", async () => {
    execFileSync(process.execPath, ["scripts/build-page.js"]);
    const admin = await afterTwoSearches();
    expect(await admin("/healthz")).toMatchObject({ status: 200, body: { status: "ok" } });
    expect(await admin("/readyz")).toMatchObject({ status: 200, body: { status: "ready" } });
    expect(await admin("/")).toMatchObject({ status: 200, body: expect.stringContaining("<html") });
    expect((await admin("/explain?index=a", termsOf(500))).body).toMatchObject({ searches: [{ targets: ["a"] }] });
    expect((await admin("/cluster")).body).toMatchObject({
      engine: expect.stringMatching(/^elasticsearch@/),
      maxBuckets: expect.any(Number),
      requestBreakerBytes: expect.any(Number),
      problems: [],
    });
    const [fingerprint, time] = [expect.any(String), expect.any(Number)];
    expect((await admin("/decisions")).body.decisions).toMatchObject([
      {
        ...{ fingerprint, counts: { rewrite: 1 }, rules: ["cap-buckets"], policy: "default", estimate: 500 },
        ...{ culprit: "hosts", indices: ["logs"], users: [], opaqueIds: ["a"], firstSeen: time, lastSeen: time },
      },
    ]);
  });

  test("keeps its metrics and their labels", async () => {
    const lines: string[] = (await (await afterTwoSearches())("/metrics")).body.split("\n");
    const results = ["measured", "cached", "stale", "failed", "refused", "abandoned"];
    const missing = [
      'decisions_total{action="pass",rule="none",policy="default"} 1',
      'decisions_total{action="rewrite",rule="cap-buckets",policy="default"} 1',
      'estimated_cost_bucket{le="65536"} 2',
      "estimated_cost_sum 505",
      "estimated_cost_count 2",
      'inspection_duration_seconds_bucket{le="0.001"} ',
      "inspection_duration_seconds_sum ",
      "inspection_duration_seconds_count 2",
      ...results.map((result) => `measurements_total{result="${result}"} 0`),
      ...["held", "over"].map((result) => `trials_total{result="${result}"} `),
      ...["admitted", "busy", "left"].map((result) => `admissions_total{result="${result}"} 0`),
      ...["running", "waiting"].map((state) => `heavy_searches{state="${state}"} 0`),
      ...["engine", "max_buckets", "breaker", "indices", "templates"].map(
        (fact) => `cluster_fact_missing{fact="${fact}"} 0`,
      ),
      "admission_wait_seconds_count 0",
      "split_pieces_count 0",
      "upstream_errors_total 0",
      'config_reloads_total{result="success"} 0',
      'config_reloads_total{result="failure"} 0',
      "config_last_reload_successful 1",
      'upstream_node_up{node="http://127.0.0.1:',
    ].filter((series) => !lines.some((line) => line.startsWith(`bucketguard_${series}`)));
    expect(missing).toEqual([]);
  });
});
