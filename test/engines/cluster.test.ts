import { pino } from "pino";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { type RunningCluster, startCluster } from "../../engines/cluster.ts";
import { loadEvents } from "../../engines/events.ts";
import { type RunningGuard, startGuard } from "../../engines/guard.ts";
import { requestOk } from "../../engines/http.ts";
import { type RunningEngine, startEngine } from "../../engines/index.ts";
import { bucketsIn, failsOnBuckets } from "../../engines/replies.ts";
import { parseConfig } from "../../src/config/load.ts";
import { startServices } from "../../src/proxy/services.ts";
import { guardOf, indexOf, times } from "../support/fixtures.ts";
import { MAX_INT, NOW, nest, terms } from "../support/searches.ts";
import { onEngines } from "../support/shared-engines.ts";

const LIMIT = 2000;
const RAISED = 100 * LIMIT;
/** No budget is `auto`, which would follow the limits that these tests change. */
const SPLITTING = { buckets: { max: LIMIT, onExcess: "split" }, memory: { max: "64mb" } };
const PATH = "/events/_search?request_cache=false";
const searchOf = (...levels) => ({ size: 0, aggs: nest(...levels) });
const LOOKS_BIG = searchOf(terms("service", MAX_INT), terms("host", MAX_INT));
const DOOMED = searchOf(terms("user", 5000), terms("status", 5));
const LEGAL = searchOf(terms("host", 300), terms("status", 5));
const answerOf = ({ status, body }) => [status, body._shards?.successful, body.hits, body.aggregations];

onEngines(["elasticsearch-8.19", "opensearch-2.19"], ({ id }) => {
  let cluster: RunningCluster;
  let guard: RunningGuard;
  const set = (persistent) => requestOk(cluster, "PUT", "/_cluster/settings", { persistent });
  const direct = (search) => cluster.request("POST", PATH, search);
  const guarded = (search) => guard.request("POST", PATH, search);
  const withLimit = async (limit, ask) => {
    await set({ "search.max_buckets": limit });
    return ask().finally(() => set({ "search.max_buckets": LIMIT }));
  };

  beforeAll(async () => {
    cluster = await startCluster(id, 2, { heap: "512m" });
    await loadEvents(cluster, { count: 5000, shards: 4, end: NOW });
    await set({ "search.max_buckets": LIMIT });
    const urls = cluster.nodes.map(({ url }) => url);
    guard = await startGuard({ upstream: { urls }, defaults: SPLITTING });
  }, 360_000);
  afterAll(async () => {
    await guard?.close();
    await cluster?.stop();
  });

  describe("on two nodes", () => {
    test("a search that only looks big keeps its answer", async () => {
      expect(answerOf(await guarded(LOOKS_BIG))).toEqual(answerOf(await direct(LOOKS_BIG)));
    });

    test("the guard learns which node holds an index, through an alias too", async () => {
      const index = await indexOf(cluster, { a: "keyword" }, [{ a: "b" }], {
        number_of_shards: 3,
        "routing.allocation.require._name": "node-1",
      });
      await requestOk(cluster, "PUT", `/${index}/_alias/on-one-node`);
      const { cluster: watcher, stop } = startServices(
        parseConfig({ upstream: { urls: [cluster.url] } }),
        pino({ enabled: false }),
      );
      onTestFinished(stop);
      await watcher.firstLook;
      await watcher.placements.learn(["on-one-*"]);
      const [holder] = Object.keys((await requestOk(cluster, "GET", "/_nodes/node-1/os")).nodes);
      await expect
        .poll(() => watcher.placements.of(["on-one-*"]))
        .toEqual({ shards: 3, byNode: new Map([[holder, { shards: 3, copies: 3 }]]) });
      expect((await watcher.readPoolReport(undefined)).busy.has(holder)).toBe(true);
    });

    test("pieces that go to either node join into the engine's own answer", async () => {
      expect(failsOnBuckets(await direct(DOOMED))).toBe(true);
      const joined = await guarded(DOOMED);
      const whole = await withLimit(RAISED, () => direct(DOOMED));
      expect(Number(joined.headers["x-bucketguard-pieces"])).toBeGreaterThan(2);
      expect(answerOf(joined)).toEqual(answerOf(whole));
    });

    test("a search that tripped a breaker is split from then on", async () => {
      await set({ "indices.breaker.request.limit": "1kb" });
      const tripped = await guarded(LEGAL).finally(() => set({ "indices.breaker.request.limit": null }));
      const joined = await guarded(LEGAL);
      expect([tripped.status, "x-bucketguard-pieces" in joined.headers]).toEqual([429, true]);
      expect(answerOf(joined)).toEqual(answerOf(await direct(LEGAL)));
    });
  });

  describe("as the remote of another cluster", () => {
    const BOTH = "/events,far:events/_search?request_cache=false";
    let near: RunningEngine;
    let nearGuard: RunningGuard;
    const whole = (search) => withLimit(RAISED, () => near.request("POST", BOTH, search));

    beforeAll(async () => {
      const remote = { "cluster.remote.far.seeds": cluster.transport, "cluster.remote.far.skip_unavailable": "true" };
      near = await startEngine(id, { heap: "512m", settings: { ...remote, "search.max_buckets": String(RAISED) } });
      await loadEvents(near, { count: 2000, shards: 2, end: NOW });
      nearGuard = await startGuard({ upstream: { urls: [near.url] }, defaults: SPLITTING });
    });
    afterAll(async () => {
      await nearGuard?.close();
      await near?.stop();
    });

    test.for([
      ["only looks big", LOOKS_BIG],
      ["is doomed", DOOMED],
    ])("a search that %s gets the answer of both", async ([, search]) => {
      expect(answerOf(await nearGuard.request("POST", BOTH, search))).toEqual(answerOf(await whole(search)));
    });

    test.runIf(id.startsWith("elasticsearch"))(
      "a piece that passes the remote's own limit is split again",
      async () => {
        const search = searchOf(terms("host", 200), { histogram: { field: "bytes", interval: 5000 } });
        const ask = (through) => through.request("POST", "/far:events/_search?request_cache=false", search);
        const joined = await withLimit(700, () => ask(nearGuard));
        expect(answerOf(joined)).toEqual(answerOf(await withLimit(RAISED, () => ask(near))));
      },
    );

    test("a probe that the remote fails rules out no memory risk", async () => {
      // A range field has no minimum, which fails the probe and not the search.
      const index = await indexOf(cluster, { sizes: "long_range", user: "keyword" }, [
        { sizes: { gte: 100_001, lte: 100_009 }, user: "a" },
      ]);
      const search = searchOf({ histogram: { field: "sizes", interval: 1 } }, { cardinality: { field: "user" } });
      const { headers } = await nearGuard.request("POST", `/far:${index}/_search`, search);
      expect(headers.warning).toContain("too risky to try");
    });

    // The root alone works there. For its children the engine answers 200, and tells of the loss only in `_clusters`.
    test("pieces that the remote fails are not joined as if they were whole", async () => {
      const documents = times(4000, (n) => ({ host: `host-${n % 200}`, status: Math.floor(n / 200) }));
      const index = await indexOf(near, { host: "keyword", status: "long" }, documents);
      const search = searchOf(terms("host", 200), { histogram: { field: "status", interval: 1 } });
      const { body, headers } = await nearGuard.request("POST", `/${index},far:events/_search`, search);
      expect([body._clusters.skipped, headers["x-bucketguard-pieces"]]).toEqual([1, undefined]);
      expect(headers.warning).toContain("->");
    });
  });

  describe("once one is lost, with its shards", () => {
    beforeAll(async () => {
      await cluster.nodes[1].stop();
      await requestOk(cluster, "GET", "/_cluster/health?wait_for_nodes=1&timeout=2m");
    });

    test.for([
      ["only looks big", LOOKS_BIG],
      ["would be split as a precaution", LEGAL],
    ])("a search that %s gets the engine's partial answer", async ([, search]) => {
      const partial = await direct(search);
      expect([partial.status, partial.body._shards.successful]).toEqual([200, 2]);
      expect(answerOf(await guarded(search))).toEqual(answerOf(partial));
    });

    test("a doomed search is not joined from part of its shards", async () => {
      const { status, body } = await guarded(DOOMED);
      expect([status, body.error.type]).toEqual([503, "search_phase_execution_exception"]);
    });

    test("a doomed search is still capped", async () => {
      const capping = await guardOf(cluster, { buckets: { max: LIMIT } });
      const { body, headers } = await capping.request("POST", PATH, DOOMED);
      expect(headers.warning).toContain("size 5000 ->");
      expect(bucketsIn(body.aggregations)).toBeGreaterThan(100);
    });
  });
});
