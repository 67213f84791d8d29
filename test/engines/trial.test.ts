import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { queryPhases } from "../../engines/frozen.ts";
import { bucketsIn, failsOnBuckets } from "../../engines/replies.ts";
import { ndjson } from "../proxy/fixtures.ts";
import { guardOf, indexOf, times } from "../support/fixtures.ts";
import { every, lastDays, MAX_INT, NOW, nest, terms } from "../support/searches.ts";
import { COUNTING_IDS, onEngines } from "../support/shared-engines.ts";

/** No probe can tell how many terms a pattern lets through. */
const UNDECIDED = { size: 0, aggs: nest(terms("user", 5000, { include: "u.*" })) };
const SMALL = { size: 0, aggs: nest(terms("user", 3)) };
const BUDGET = { buckets: { max: 100 } };

onEngines(COUNTING_IDS, (engine) => {
  const users = () =>
    indexOf(
      engine,
      { user: "keyword" },
      times(500, (n) => ({ user: `u${n}` })),
    );
  const isOld = engine.id === "elasticsearch-7.6";

  test.for([
    ["as it is", "", {}],
    ["compressed", "", { "accept-encoding": "gzip" }],
    ["filtered down to a count", "?filter_path=aggregations.a.sum_other_doc_count", {}],
  ])("an answer over the budget is the proof: %s", async ([, query, headers]) => {
    const reply = await (await guardOf(engine, BUDGET)).request(
      "POST",
      `/${await users()}/_search${query}`,
      UNDECIDED,
      headers,
    );
    const body = reply.headers["content-encoding"] ? JSON.parse(gunzipSync(reply.bytes)) : reply.body;
    expect(reply.headers.warning).toContain("a: size 5000 -> 100");
    expect(body.aggregations.a.sum_other_doc_count).toBe(400);
    expect(bucketsIn(body.aggregations)).toBe(query ? 0 : 100);
  });

  test.for(["aggregations.a.buckets.key", "-took,-aggregations.**.doc_count", "nothing"])(
    "a trial that holds keeps filter_path=%s",
    async (filter) => {
      const [index, guard] = [await users(), await guardOf(engine, { buckets: { max: 400 } })];
      const search = { size: 0, aggs: nest(terms("user", 5000, { include: "u1.*" })) };
      const args = ["POST", `/${index}/_search?filter_path=${filter}`, search] as const;
      expect((await guard.request(...args)).body).toEqual((await engine.request(...args)).body);
      const each = filter.replace(/(^|,)(-?)/g, "$1$2responses.");
      const several = [
        "POST",
        `/${index}/_msearch?filter_path=${each}${filter[0] === "-" ? ",-took" : ""}`,
        ndjson({}, search, {}, SMALL),
      ] as const;
      expect((await guard.request(...several)).body).toEqual((await engine.request(...several)).body);
    },
  );

  test.for(["", "?filter_path=responses.aggregations"])(
    "an item of an _msearch%s is capped in its place",
    async (query) => {
      const guard = await guardOf(engine, BUDGET);
      const { body, headers } = await guard.request(
        "POST",
        `/${await users()}/_msearch${query}`,
        ndjson({}, SMALL, {}, UNDECIDED, {}, SMALL),
      );
      expect(body.responses.map(({ aggregations }) => bucketsIn(aggregations))).toEqual([3, 100, 3]);
      expect(headers.warning).toContain("search 2: ");
    },
  );

  test.skipIf(/elasticsearch-[89]/.test(engine.id))("a template is capped on proof", async () => {
    const template = { source: JSON.stringify(UNDECIDED).replace("5000", "{{size}} "), params: { size: 5000 } };
    const { body } = await (await guardOf(engine, BUDGET)).request(
      "POST",
      `/${await users()}/_search/template`,
      template,
    );
    expect(bucketsIn(body.aggregations)).toBe(100);
  });

  test("a trial leaves no scroll context behind", async () => {
    const index = await users();
    const { body } = await (await guardOf(engine, BUDGET)).request("POST", `/${index}/_search?scroll=5m`, {
      ...UNDECIDED,
      size: 1,
    });
    expect(bucketsIn(body.aggregations)).toBe(100);
    expect((await engine.request("GET", `/${index}/_stats/search`)).body._all.total.search.scroll_current).toBe(1);
  });

  test("a shard that fails on the limit, or the engine's refusal, is the proof", async () => {
    const many = times(70, (row) => ({ user: times(1000, (n) => `u${row}-${n}`) }));
    const indices = [await users(), await indexOf(engine, { user: "keyword" }, many)].join();
    const search = { size: 0, aggs: nest(terms("user", 100_000, { include: "u.*" })) };
    const direct = await engine.request("POST", `/${indices}/_search`, search);
    expect([failsOnBuckets(direct), direct.status === 200]).toEqual([true, isOld]);
    const reply = await (await guardOf(engine)).request("POST", `/${indices}/_search`, search, {
      "accept-encoding": "gzip",
    });
    const body = JSON.parse(gunzipSync(reply.bytes));
    expect([body._shards.failed, bucketsIn(body.aggregations) >= 10_000]).toEqual([0, true]);
  });

  test.skipIf(isOld)("a range field that the estimate passed wrongly gets advice that works", async () => {
    const index = await indexOf(engine, { span: "integer_range" }, [{ span: { gte: 0, lte: 70_000 } }]);
    const guard = await guardOf(engine);
    const search = (more) =>
      guard.request("POST", `/${index}/_search`, {
        query: { range: { span: { gte: 0, lte: 9 } } },
        aggs: nest({ histogram: { field: "span", interval: 1, ...more } }),
      });
    expect((await search({})).body.error.reason).toMatch(/^\[bucketguard:too-many-buckets].*hard_bounds/);
    expect(bucketsIn((await search({ hard_bounds: { min: 0, max: 9 } })).body.aggregations)).toBe(10);
  });

  test.for([
    [
      "bounds in the mapping's format",
      "dd/MMM/yyyy",
      "05/Nov/2026",
      { aggs: nest(every("10s", { extended_bounds: { min: "01/Jan/1986", max: "01/Jan/2026" } })) },
    ],
    [
      "milliseconds where seconds are meant",
      "epoch_second",
      1793491200,
      { aggs: nest(every("1m", { extended_bounds: { min: "1793491200000", max: "1794096000000" } })) },
    ],
    [
      "a numeric histogram of seconds",
      "epoch_second",
      1793491200,
      {
        query: { range: { "@timestamp": { gte: "1793491200", lte: "1794096000" } } },
        aggs: nest({ histogram: { field: "@timestamp", interval: 20 } }),
      },
    ],
  ])("what would kill OpenSearch is rejected by the guard: %s", async ([, format, value, search]) => {
    const later = typeof value === "number" ? value + 600_000 : value;
    const index = await indexOf(engine, { "@timestamp": { type: "date", format } }, [
      { "@timestamp": value },
      { "@timestamp": later },
    ]);
    const guard = await guardOf(engine, { buckets: { onExcess: "reject" } });
    expect((await guard.request("POST", `/${index}/_search`, search)).body.error.reason).toMatch(
      /^\[bucketguard:too-many-buckets].*min_doc_count: 1/,
    );
    expect(await (await fetch(`${guard.adminUrl}/metrics`)).text()).toContain(
      'bucketguard_trials_total{result="over"} 0',
    );
  });

  test("a doomed panel costs one search when it refreshes", async () => {
    const index = await indexOf(
      engine,
      { "@timestamp": "date", user: "keyword" },
      times(500, (n) => ({ "@timestamp": NOW - n * 1000, user: `u${n}` })),
    );
    const guard = await guardOf(engine, BUDGET);
    const phasesOf = async (end) => {
      const before = await queryPhases(engine, index);
      const { body } = await guard.request("POST", `/${index}/_search?request_cache=false`, {
        ...UNDECIDED,
        query: lastDays(1, end),
      });
      expect(bucketsIn(body.aggregations)).toBe(100);
      return (await queryPhases(engine, index)) - before;
    };
    expect([await phasesOf(NOW), await phasesOf(NOW), await phasesOf(NOW + 10_000)]).toEqual([6, 1, 2]);
  });

  test("prices with one outlier are told to drop their gaps, and then get their exact buckets", async () => {
    const index = await indexOf(engine, { price: "long" }, [
      ...times(60, (price) => ({ price })),
      { price: 3_000_000 },
    ]);
    const guard = await guardOf(engine);
    const search = (more) =>
      guard.request("POST", `/${index}/_search`, {
        aggs: nest({ histogram: { field: "price", interval: 1, ...more } }),
      });
    expect((await search({})).body.error.reason).toContain("give a min_doc_count: 1");
    expect(await search({ min_doc_count: 1 })).toMatchObject({
      headers: { "x-bucketguard-action": "pass" },
      body: { aggregations: { a: { buckets: { length: 61 } } } },
    });
  });

  test("one host among padded ones is not lost to a cap", async () => {
    const index = await indexOf(
      engine,
      { "@timestamp": "date", host: "keyword" },
      times(450, (n) => ({ "@timestamp": NOW, host: `h${n}` })),
    );
    const guard = await guardOf(engine);
    const extended_bounds = { min: NOW - 86_400_000 * 2, max: NOW };
    const query = { bool: { filter: [{ term: { host: "h0" } }, lastDays(2)] } };
    const search = (min_doc_count) =>
      guard.request("POST", `/${index}/_search`, {
        query,
        aggs: nest(
          terms("host", 500, { order: { _key: "desc" }, min_doc_count }),
          every("10m", { extended_bounds, min_doc_count }),
        ),
      });
    expect((await search(0)).body.error.reason).toContain("give a and b min_doc_count: 1");
    expect((await search(1)).body.aggregations.a.buckets).toMatchObject([{ key: "h0" }]);
  });

  test("all the groups of an alert are never cut, and the advised pages hold them all", async () => {
    const index = await indexOf(
      engine,
      { source: "keyword", user: "keyword" },
      times(600, (n) => ({ source: `s${n % 3}`, user: `u${n}` })),
    );
    const guard = await guardOf(engine, BUDGET);
    const { body } = await guard.request("POST", `/${index}/_search`, {
      aggs: nest(terms("source", MAX_INT), terms("user", MAX_INT)),
    });
    const size = Number(/composite aggregation of size (\d+)/.exec(body.error.reason)[1]);
    const sources = ["source", "user"].map((field) => ({ [field]: { terms: { field } } }));
    let [found, after] = [0, undefined];
    do {
      const page = (
        await guard.request("POST", `/${index}/_search`, { aggs: nest({ composite: { size, sources, after } }) })
      ).body.aggregations.a;
      [found, after] = [found + page.buckets.length, page.after_key];
    } while (after);
    expect(found).toBe(600);
  });
});
