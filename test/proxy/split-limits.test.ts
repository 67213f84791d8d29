import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { send } from "../../engines/guard.ts";
import { openPointInTime, RENEW_EVERY } from "../../src/cluster/probes/point-in-time.ts";
import { decide } from "../../src/decide/decide.ts";
import { referenceAnswer } from "../split/reference.ts";
import { answered } from "../support/probes.ts";
import { every, lastDays, NOW, nest, situation, terms } from "../support/searches.ts";
import { countsOf } from "./every-endpoint.ts";
import { guardedStub, withLimits } from "./fixtures.ts";

const MB = 2 ** 20;
const USERS = Array.from({ length: 600 }, (_, n) => ({ user: `u${n}`, bytes: n }));
const SPLIT = { measure: { enabled: false }, buckets: { max: 20_000, onExcess: "split" } };
const SEARCH = { size: 0, aggs: nest(terms("user", 5000), terms("bytes", 50)) };
const TIME_EXCEEDED = { error: { root_cause: [{ type: "search_timeout_exception", reason: "Time exceeded" }] } };

/** A cluster of `USERS`. `spoil` may answer a search in its place. */
async function setUp(settings, spoil = () => undefined) {
  const urls = [];
  async function handle(request, response) {
    const body = JSON.parse((await request.toArray()).join("") || "{}");
    const spoiled = request.url.includes("_search") ? await spoil(urls.push(request.url), request.url) : [403, {}];
    const [status, reply] = spoiled ?? [
      200,
      { timed_out: false, hits: {}, aggregations: referenceAnswer(body, USERS) },
    ];
    response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(reply));
  }
  const { guard, stub } = await guardedStub(settings, { handle });
  return { guard, stub, urls };
}

test("a sort that is sure to keep more than the answer may hold is not started", () => {
  const month = every("1h", { extended_bounds: { min: NOW - 30 * 86_400_000, max: NOW } });
  const decisionOn = (size) => {
    const aggs = {
      total: { sum: { field: "bytes" } },
      month,
      top: { bucket_sort: { sort: [{ total: "desc" }], size } },
    };
    const { search, context } = situation({ query: lastDays(30), aggs: { a: { ...terms("user", 40_000), aggs } } });
    return answered(decide(search, context), { documents: 100_000, distinct: 30_000 }).result;
  };
  expect([decisionOn(2000).action, decisionOn(20).plan]).toEqual(["reject", expect.anything()]);
});

test("a split that outgrows its memory ends as a rejection, and gives all of it back", async () => {
  const wide = { histogram: { field: "bytes", interval: 5, extended_bounds: { min: 0, max: 599 } } };
  const sorted = (size) => ({
    aggs: { a: { ...terms("user", 5000), aggs: { wide, top: { bucket_sort: { sort: [{ _key: "asc" }], size } } } } },
    query: { range: { bytes: { gte: 0, lt: 600 } } },
  });
  const { guard } = await setUp({
    defaults: { measure: { enabled: false }, buckets: { max: 4000, onExcess: "split", splitUpTo: 100_000 } },
  });
  withLimits({ bufferedBytes: 2 * MB, reservedBytes: MB / 4 });
  expect((await guard.request("POST", "/logs/_search", sorted(600))).body.error.reason).toContain(
    "[bucketguard:too-many-buckets]",
  );
  expect((await guard.request("POST", "/logs/_search", sorted(5))).body.aggregations.a.buckets).toHaveLength(5);
});

test("a Grafana panel whose pieces find the guard's memory taken by others is told to come back", async () => {
  const { guard } = await setUp({ defaults: { ...SPLIT, buckets: { max: 20_000 } } });
  withLimits({ bufferedBytes: 4 * MB, reservedBytes: 0 });
  const leaving = new AbortController();
  const unfinished = [" ".repeat(3.9 * MB), { "content-length": 4 * MB }, leaving.signal];
  send(guard.url, "POST", "/_search", ...unfinished).catch(() => {});
  const panel = () => guard.request("POST", "/logs/_search", SEARCH, { "user-agent": "Grafana" });
  await expect
    .poll(async () => (await panel()).body.error?.reason, { timeout: 10_000 })
    .toContain("no room for the pieces");
  leaving.abort();
  await expect.poll(async () => (await panel()).body.aggregations?.a.buckets.length, { timeout: 10_000 }).toBe(600);
});

test.for([1, 3])(
  "a timeout that ends inside piece %i gives 200 with timed_out, and no part of the answer",
  async (piece) => {
    const { guard } = await setUp({ defaults: SPLIT }, (serial) =>
      serial === piece ? [504, TIME_EXCEEDED] : undefined,
    );
    const { status, body } = await guard.request("POST", "/logs/_search?timeout=10s", SEARCH);
    expect([status, body.timed_out, body.aggregations, body.hits]).toEqual([200, true, undefined, {}]);
  },
);

test("a caller that allows no partial results gets the engine's error for it", async () => {
  const { guard } = await setUp({ defaults: SPLIT }, (serial) => (serial === 3 ? [504, TIME_EXCEEDED] : undefined));
  const { status, body } = await guard.request(
    "POST",
    "/logs/_search?timeout=10s&allow_partial_search_results=false",
    SEARCH,
  );
  expect([status, body]).toEqual([504, TIME_EXCEEDED]);
});

test("waiting for a turn does not spend the timeout", async () => {
  const { guard, urls } = await setUp({ defaults: SPLIT, admission: { heavy: 1 } }, async (_, url) => {
    if (url.startsWith("/slow")) await sleep(2500);
    return url.startsWith("/slow") ? [200, {}] : undefined;
  });
  const slow = guard.request("POST", "/slow/_search", { aggs: nest(terms("user", 15_000)) });
  await vi.waitUntil(() => urls.length === 1);
  const { body } = await guard.request("POST", "/logs/_search?timeout=2s", SEARCH);
  expect([body.timed_out, body.aggregations.a.buckets.length, (await slow).status]).toEqual([false, 600, 200]);
  expect(await countsOf(guard, "decisions_total")).toEqual({ pass: 1, rewrite: 1 });
});

test("a point in time is renewed until it is closed", async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const [{ search, context }, asked] = [situation({}), []];
  const ask = async ({ method, path }) => asked.push(`${method} ${path.split("?")[0]}`) && '{"id":"x"}';
  const pointInTime = await openPointInTime(ask, context.cluster.engine, search, NOW);
  await vi.advanceTimersByTimeAsync(2.5 * RENEW_EVERY);
  await pointInTime.close();
  await vi.advanceTimersByTimeAsync(5 * RENEW_EVERY);
  expect(asked).toEqual(["POST /logs/_pit", "POST /_search", "POST /_search", "DELETE /_pit"]);
});
