import { expect, onTestFinished, test } from "vitest";
import { guardOf, indexOf, times } from "../support/fixtures.ts";
import { between, every, MAX_INT, NOW, nest, terms } from "../support/searches.ts";
import { COUNTING_IDS, onEngines, uniqueName } from "../support/shared-engines.ts";

const MINUTE = 60_000;
const DAY = 1440 * MINUTE;

onEngines(COUNTING_IDS, (engine) => {
  async function expectTheEnginesAnswer(index, search, defaults = {}) {
    const args = ["POST", `/${index}/_search?filter_path=-took`, { size: 0, ...search }] as const;
    const [direct, guarded] = [await engine.request(...args), await (await guardOf(engine, defaults)).request(...args)];
    expect([guarded.status, guarded.body, guarded.headers.warning]).toEqual([direct.status, direct.body, undefined]);
    return direct;
  }

  test.for([
    ["yyyy-MM-dd HH:mm:ss", "2026-11-05 10:00:00", "1d", "2026-11-01 00:00:00", "2026-11-30 00:00:00", 30],
    ["dd/MMM/yyyy", "05/Nov/2026", "1d", "01/Nov/2026", "30/Nov/2026", 30],
    ["epoch_second", "1793491200", "1h", "1793491200", "1794096000", 169],
  ])("bounds in the mapping's format %s", async ([format, value, interval, min, max, buckets]) => {
    const index = await indexOf(engine, { "@timestamp": { type: "date", format } }, [{ "@timestamp": value }]);
    const { body } = await expectTheEnginesAnswer(index, {
      aggs: nest(every(interval, { extended_bounds: { min, max } })),
    });
    expect(body.aggregations.a.buckets).toHaveLength(buckets);
  });

  test("a field that is text in one of two indices", async () => {
    const documents = [{ "@timestamp": NOW, host: "a" }];
    const indices = [
      await indexOf(engine, { "@timestamp": "date", host: "keyword" }, documents),
      await indexOf(engine, { "@timestamp": "date", host: "text" }, documents),
    ];
    const aggs = nest(every("1s"), terms("host", MAX_INT), { cardinality: { field: "host" } });
    expect((await expectTheEnginesAnswer(indices.join(), { aggs })).body._shards.failed).toBe(1);
  });

  test("a shard that is not assigned", async () => {
    const [index, lost] = [
      await indexOf(engine, { "@timestamp": "date" }, [{ "@timestamp": NOW }]),
      uniqueName("lost"),
    ];
    await engine.request("PUT", `/${lost}?wait_for_active_shards=0`, {
      settings: { "index.routing.allocation.require._name": "nobody" },
    });
    onTestFinished(async () => void (await engine.request("DELETE", `/${lost}`)));
    const guard = await guardOf(engine);
    const { status, headers } = await guard.request("POST", `/${index},${lost}/_search`, { aggs: nest(every("1s")) });
    expect([status, headers["x-bucketguard-action"]]).toEqual([200, "pass"]);
    expect(guard.logs).toContainEqual(expect.objectContaining({ reason: "the answer is partial" }));
  });

  test.for([
    ["integer_range", { gte: 100, lte: 700 }, { histogram: { field: "span", interval: 100 } }],
    [
      "date_range",
      { gte: Date.now() - DAY, lte: Date.now() },
      { date_histogram: { field: "span", fixed_interval: "10m" } },
    ],
  ])("a histogram on an %s", async ([type, span, histogram]) => {
    const index = await indexOf(engine, { span: type }, [{ span }]);
    expect((await expectTheEnginesAnswer(index, { aggs: nest(histogram) })).status).toBe(200);
  });

  test("a histogram on a range field leaves the fields beside it measured", async () => {
    const documents = times(20, (n) => ({ span: { gte: n, lte: 700 }, host: `h${n % 4}`, user: `u${n}` }));
    const index = await indexOf(engine, { span: "integer_range", host: "keyword", user: "keyword" }, documents);
    const aggs = {
      ...nest({ filters: { filters: [{ match_all: {} }] } }, terms("host", MAX_INT), {
        cardinality: { field: "user" },
      }),
      spans: { histogram: { field: "span", interval: 100 } },
    };
    expect((await expectTheEnginesAnswer(index, { aggs })).status).toBe(200);
  });

  test("a mistake in the syntax is told before one in a field, as by the engine", async () => {
    const index = await indexOf(engine, { "@timestamp": "date", note: "text" }, [{ "@timestamp": NOW, note: "a" }]);
    const doomed = every("1s", { extended_bounds: { min: 0, max: NOW } });
    const search = { aggs: nest(doomed, terms("note", MAX_INT, { sise: 5 })) };
    const { body } = await (await guardOf(engine)).request("POST", `/${index}/_search`, search);
    expect(body.error.reason).toContain("sise");
  });

  test.for([
    ["a typo", { query: { mtach: { host: "a" } }, aggs: nest(every("1s")) }, {}],
    [
      "a typo, over budget",
      { query: { mtach: {} }, aggs: nest(every("1s", { extended_bounds: { min: 0, max: NOW } })) },
      {},
    ],
    ["a typo in an aggregation", { aggs: nest(terms("host", MAX_INT, { sise: 5 })) }, {}],
    ...[{ termz: { field: "host" } }, terms("host", 5, { min_doc_count: -1 }), terms("host", -1)].map((mistake) => [
      `${JSON.stringify(mistake)} under a doomed aggregation`,
      { aggs: nest(every("1s", { extended_bounds: { min: 0, max: NOW } }), mistake) },
      {},
    ]),
  ])("%s gets the engine's own error", async ([, search, defaults]) => {
    const index = await indexOf(engine, { "@timestamp": "date", host: "keyword" }, [
      { "@timestamp": 0 },
      { "@timestamp": NOW },
    ]);
    expect((await expectTheEnginesAnswer(index, search, { buckets: { onExcess: "reject" }, ...defaults })).status).toBe(
      400,
    );
  });

  test("a doomed search is rejected, although a probe would misspell one of its strings", async () => {
    const aggs = nest(every("1s", { extended_bounds: { min: 0, max: 1e8 } }), terms("\u00001", 5));
    const guard = await guardOf(engine, { buckets: { onExcess: "reject" } });
    const { headers } = await guard.request("POST", "/events/_search", { query: { match_none: {} }, aggs });
    expect(headers["x-bucketguard-action"]).toBe("reject");
  });

  test("a histogram on a keyword gets the engine's own error", async () => {
    const search = { aggs: nest({ histogram: { field: "host", interval: 1 } }) };
    const [direct, guarded] = [
      await engine.request("POST", "/events/_search", search),
      await (await guardOf(engine)).request("POST", "/events/_search", search),
    ];
    expect([guarded.status, guarded.body.error.root_cause[0]]).toEqual([
      direct.status,
      direct.body.error.root_cause[0],
    ]);
  });

  test("few of many tags match a pattern, and few of many values are rare", async () => {
    const tag = (n) => [`tag-${n % 2000}`, `tier-${n % 5}`, ...(n < 3 ? [`rare-${n}`] : [])];
    const index = await indexOf(
      engine,
      { owner: "keyword", tag: "keyword" },
      times(4000, (n) => ({ owner: `o${n % 300}`, tag: tag(n) })),
    );
    const within = { buckets: { max: 1000 } };
    await expectTheEnginesAnswer(
      index,
      { aggs: nest(terms("owner", 100), terms("tag", 1000, { include: "tier.*" })) },
      within,
    );
    expect(
      (await expectTheEnginesAnswer(index, { aggs: nest({ rare_terms: { field: "tag" } }) }, within)).body.aggregations
        .a.buckets,
    ).toHaveLength(3);
  });

  test.skipIf(engine.id.startsWith("elasticsearch-8") || engine.id.startsWith("elasticsearch-9"))(
    "an automatic histogram between two terms",
    async () => {
      const documents = times(2000, (n) => ({
        "@timestamp": NOW - (n % 10) * MINUTE,
        monitor: `m${Math.floor(n / 10)}`,
        place: `p${n % 3}`,
      }));
      const index = await indexOf(engine, { "@timestamp": "date", monitor: "keyword", place: "keyword" }, documents);
      const aggs = nest(
        terms("monitor", 20),
        { auto_date_histogram: { field: "@timestamp", buckets: 25 } },
        terms("place", 5),
      );
      expect((await expectTheEnginesAnswer(index, { aggs })).status).toBe(200);
    },
  );

  test.for([
    [0, 1],
    [1, 0],
  ])("a busy minute says nothing of a quiet one: %j", async (order) => {
    const documents = times(3005, (n) => ({
      "@timestamp": NOW + (n < 3000 ? 0 : MINUTE) + (n % 50) * 1000,
      user: `u${n}`,
    }));
    const index = await indexOf(engine, { "@timestamp": "date", user: "keyword" }, documents);
    const guard = await guardOf(engine, { buckets: { max: 1000, onExcess: "reject" } });
    for (const minute of order) {
      const query = between(NOW + minute * MINUTE, NOW + (minute + 1) * MINUTE - 1, { format: "epoch_millis" });
      const { status } = await guard.request("POST", `/${index}/_search`, { query, aggs: nest(terms("user", 10_000)) });
      expect(status).toBe(minute === 0 ? 400 : 200);
    }
  });

  test("sketches under fields that go together keep their precision", async () => {
    const aggs = nest(terms("host", MAX_INT), terms("service", MAX_INT), terms("rack", MAX_INT), {
      cardinality: { field: "status" },
    });
    await expectTheEnginesAnswer("events", { aggs }, { measure: { timeout: "60s" } });
  });
});
