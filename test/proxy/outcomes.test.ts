import { once } from "node:events";
import { describe, expect, test, vi } from "vitest";
import { fingerprint } from "../../src/search/fingerprint.ts";
import { MINUTE, SECOND } from "../../src/search/units.ts";
import { replyTo } from "../support/probes.ts";
import { between, nest, terms } from "../support/searches.ts";
import { ANSWER, CAUSE, countsOf, failure, guardedCluster, onEveryEndpoint, REFUSAL } from "./every-endpoint.ts";
import { termsOf, withLimits } from "./fixtures.ts";

const DOOMED = termsOf(100_000);
const HEAVY = termsOf(20_000);
const SPLITTABLE = { size: 0, aggs: nest(terms("user", 5000), terms("status", 5)) };
const BUSY = failure({ type: "es_rejected_execution_exception" }, 429);
const BREAKER = failure({ type: "circuit_breaking_exception" }, 429);
const ONE_AT_ONCE = { admission: { heavy: 1 } };
const REJECTED = "[bucketguard:too-many-buckets]";

const isDoomed = (search) => /"size":100000\b/.test(JSON.stringify(search));
const refuseDoomed = (search) => (isDoomed(search) ? REFUSAL : ANSWER);
const waiting = async (guard) => (await countsOf(guard, "heavy_searches")).waiting ?? 0;
const untilWaiting = (guard, count) => vi.waitFor(async () => expect(await waiting(guard)).toBe(count), 10_000);

onEveryEndpoint((endpoint) => {
  const setUp = (...args) => guardedCluster(endpoint, ...args);
  /** A heavy search of another caller, which holds the only turn until it is let go. */
  async function withTurnTaken(answer, settings = {}) {
    const leave = new AbortController();
    const isLetGo = once(leave.signal, "abort");
    const cluster = await setUp((search) => (search.stats ? isLetGo.then(() => ANSWER) : answer(search)), {
      ...ONE_AT_ONCE,
      ...settings,
    });
    async function takeTurn() {
      const reply = cluster.guard.request(
        "POST",
        "/logs/_search",
        { ...HEAVY, stats: ["x"] },
        { authorization: "Bearer other" },
      );
      await vi.waitUntil(() => cluster.searches.at(-1)?.stats, 10_000);
      return () => {
        leave.abort();
        return reply;
      };
    }
    return { ...cluster, takeTurn };
  }

  test("a refusal is the proof, and is remembered for that caller alone", async () => {
    const { search, searches, guard } = await setUp(refuseDoomed);
    const capped = { status: 200, headers: { warning: expect.stringContaining("100000 -> 65536") } };
    const rejected = { status: 400, body: { error: { reason: expect.stringContaining(REJECTED) } } };
    expect(await search(DOOMED)).toMatchObject(endpoint.resends ? capped : rejected);
    expect(await search(DOOMED)).toMatchObject(capped);
    expect(searches.filter(isDoomed)).toHaveLength(1);
    await search(DOOMED, { authorization: "Bearer another" });
    expect(searches.filter(isDoomed)).toHaveLength(2);
    expect((await countsOf(guard, "trials_total")).over).toBe(2);
    expect(await countsOf(guard, "decisions_total")).toEqual(
      endpoint.resends ? { rewrite: 3 } : { rewrite: 1, reject: 2 },
    );
  });

  test("a search that fails even as capped is rejected, and not tried a third time", async () => {
    const { search, searches, guard } = await setUp(() => REFUSAL);
    for (const _ of [1, 2, 3]) expect((await search(DOOMED)).body.error.reason).toContain(REJECTED);
    expect(searches).toHaveLength(2);
    expect(await countsOf(guard, "decisions_total")).toEqual({ reject: 3 });
  });

  test("a search that was passed wrongly is rejected, and remembered", async () => {
    const { search, searches } = await setUp(() => REFUSAL);
    for (const _ of [1, 2]) expect((await search(termsOf(5))).body.error.reason).toContain("when the cluster ran it");
    expect(searches).toHaveLength(1);
  });

  test.for([
    ["a document", { hits: { hits: [{ _source: { error: CAUSE } }] } }],
    ["a bucket's key", { aggregations: { error: { buckets: [{ key: { type: CAUSE.type } }] } } }],
  ])("the error's name in %s proves nothing", async ([, body]) => {
    const { search } = await setUp(() => body);
    expect(await search(DOOMED)).toMatchObject({ headers: { "x-bucketguard-action": "pass" }, body });
  });

  test.for([
    [{ authorization: "Negotiate abc" }, DOOMED],
    [{}, { ...DOOMED, search_pipeline: "remember" }],
  ])("what is not safe to repeat is rejected: %j", async ([headers, body], { skip, task }) => {
    if (headers.authorization && task.suite.name.includes("template")) skip("Such a caller cannot render it.");
    const { search, searches } = await setUp(refuseDoomed);
    expect((await search(body, headers)).body.error.reason).toContain(REJECTED);
    expect(searches).toHaveLength(1);
  });

  test.for([
    [{ mode: "observe" }, "would-rewrite"],
    [{ measure: { onFailure: "pass" } }, "pass"],
  ])("with %j the engine's error stands, and the action is %s", async ([defaults, action]) => {
    const { search, searches, guard } = await setUp(refuseDoomed, { defaults });
    const reply = await search(DOOMED);
    expect(reply).toMatchObject({ status: 503, body: REFUSAL });
    if (endpoint.resends && !endpoint.poll) expect(reply.headers["x-bucketguard-action"]).toBe(action);
    expect([searches.length, await countsOf(guard, "decisions_total")]).toEqual([1, { [action]: 1 }]);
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
      const { search, searches } = await setUp(refuseDoomed, {}, probe);
      await search(panel(now));
      await search(panel(now + move));
      expect(searches.filter(isDoomed)).toHaveLength(expected);
    });
  });

  test.for([
    ["a success", ANSWER, 0],
    ["a failure", BUSY, 1],
    ["a partial answer", { took: 1, _shards: { failures: [BUSY.error] }, hits: {} }, 1],
  ])("only a success shows that a search is quick: %s", async ([, first, waiters]) => {
    const { search, searches, guard, takeTurn } = await withTurnTaken(() => first);
    await search(HEAVY);
    const letGo = await takeTurn();
    const again = search(HEAVY);
    await (waiters ? untilWaiting(guard, waiters) : again);
    expect(searches).toHaveLength(3 - waiters);
    await Promise.all([letGo(), again]);
  });

  test("an error is not remembered as a success", async () => {
    const { search, guard } = await setUp(() => BUSY);
    expect((await search(DOOMED)).status).toBe(429);
    expect([await countsOf(guard, "trials_total"), await countsOf(guard, "decisions_total")]).toEqual([
      {},
      { pass: 1 },
    ]);
  });

  test("nor is a reply that is too large to count", async () => {
    const large = { ...ANSWER, aggregations: { a: { value: "x".repeat(12 * 2 ** 20) } } };
    const { search, guard } = await setUp(() => large, { defaults: { buckets: { max: 1000 } } });
    withLimits({ bufferedBytes: 10 * 2 ** 20, reservedBytes: 2 ** 20 });
    expect((await search(DOOMED)).body.aggregations.a.value).toHaveLength(12 * 2 ** 20);
    expect(await countsOf(guard, "trials_total")).toEqual({});
  });

  test("a tripped breaker is remembered", async () => {
    const none = { hits: { hits: [] }, aggregations: { a: { sum_other_doc_count: 0, buckets: [] } } };
    const { search, searches, guard } = await setUp(() => (searches.length === 1 ? BREAKER : none), {
      defaults: { measure: { enabled: false } },
    });
    const type = { "content-type": "application/json" };
    expect((await search(SPLITTABLE, type)).status).toBe(429);
    const path = endpoint.poll ? "/logs/_search?keep_on_completion=true" : "/logs/_search";
    const next = endpoint.splits ? await search(SPLITTABLE, type) : await guard.request("POST", path, SPLITTABLE);
    expect(next.headers["x-bucketguard-pieces"]).toBe("2");
  });

  test.runIf(endpoint.splits).for([
    ["the engine's error", failure({ type: "no_shard_available_action_exception" }, 503), { pass: 1 }],
    ["a cap", { ...ANSWER, aggregations: { a: { buckets: [{ key: "ann", doc_count: 1 }] } } }, { rewrite: 1 }],
  ])("a split that ends in %s is counted once, as that", async ([end, reply, counts]) => {
    const defaults = { measure: { enabled: false }, buckets: { max: 1000, onExcess: "split", splitUpTo: 50_000 } };
    const { search, guard } = await setUp(
      (_, url) => (end === "a cap" && url.includes("pit_id") ? failure({}, 400) : reply),
      { defaults },
    );
    expect((await search(SPLITTABLE)).status).toBe(reply.status);
    expect(await countsOf(guard, "decisions_total")).toEqual(counts);
    expect(guard.logs.flatMap(({ rules }) => rules ?? [])).not.toContain("split");
  });

  test.runIf(endpoint.poll)("a failure that is polled twice is counted once, and can still be deleted", async () => {
    const { search, guard } = await setUp(refuseDoomed);
    const first = await search(DOOMED);
    expect((await first.again()).body.response).toEqual(first.body);
    expect([await countsOf(guard, "trials_total"), await countsOf(guard, "decisions_total")]).toEqual([
      { over: 1, held: 1 },
      { rewrite: 1 },
    ]);
    expect((await guard.request("DELETE", `${endpoint.poll}id0==`)).body.error).toEqual(REFUSAL.error);
  });

  // A reply that streams gives up its turn before it has been read.
  test.skipIf(endpoint.streams)("equal searches that wait learn from the first one's trial", async () => {
    const { search, searches, guard, takeTurn } = await withTurnTaken(refuseDoomed);
    const letGo = await takeTurn();
    const replies = Array.from({ length: 50 }, () => search(DOOMED));
    await untilWaiting(guard, replies.length);
    await letGo();
    const statuses = (await Promise.all(replies)).map(({ status }) => status);
    expect(searches.filter(isDoomed)).toHaveLength(1);
    expect(statuses.filter((status) => status !== 200)).toEqual(endpoint.resends ? [] : [400]);
  });

  test.for([
    ["whole", HEAVY, {}],
    ["in pieces", SPLITTABLE, { measure: { enabled: false }, buckets: { max: 20_000, onExcess: "split" } }],
  ])("a new block stops a search that already waits to run %s", async ([, body, defaults]) => {
    const { search, searches, guard, takeTurn } = await withTurnTaken(() => ANSWER, { defaults });
    const letGo = await takeTurn();
    const reply = search(body);
    await untilWaiting(guard, 1);
    await guard.reconfigure({ block: [{ fingerprint: fingerprint(body), reason: "Enough." }] });
    await letGo();
    expect((await reply).body.error.reason).toContain("[bucketguard:blocked]");
    expect(searches).toHaveLength(1);
  });

  test("a Kerberos caller is one caller, although each of its requests has a new token", async ({ skip, task }) => {
    if (task.suite.name.includes("template")) skip("Such a caller cannot render it.");
    const { search, searches, guard, takeTurn } = await withTurnTaken(() => ({ ...ANSWER, took: 500 }));
    const letGo = await takeTurn();
    const replies = [];
    for (const authorization of ["Negotiate a", "Negotiate b", "Negotiate c", "Bearer ann"]) {
      replies.push(search({ ...HEAVY, _source: [authorization] }, { authorization }));
      await untilWaiting(guard, replies.length);
    }
    await Promise.all([letGo(), ...replies]);
    expect(searches.slice(1).map(({ _source }) => _source[0].at(-1))).toEqual(["a", "n", "b", "c"]);
  });
});
