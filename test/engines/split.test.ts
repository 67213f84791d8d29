import { decode } from "cbor2";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { parse as parseYaml } from "yaml";
import { bulk } from "../../engines/events.ts";
import { type RunningGuard, send, startGuard } from "../../engines/guard.ts";
import { requestOk } from "../../engines/http.ts";
import { bucketsIn, failsOnBuckets } from "../../engines/replies.ts";
import { ndjson } from "../proxy/fixtures.ts";
import { guardOf, times } from "../support/fixtures.ts";
import { every, NOW, nest, terms } from "../support/searches.ts";
import { onEngines, uniqueName } from "../support/shared-engines.ts";
import { startTap } from "../support/tap.ts";

const HOUR = 3_600_000;
/** The engine's own limit is far above this budget, so its answer is the one "with the limit raised". */
const SPLIT = { buckets: { max: 200, onExcess: "split", splitUpTo: 9000 } };
const FIELDS = {
  "@timestamp": "date",
  ...{ user: "keyword", tags: "keyword", status: "keyword", rare: "keyword" },
  ...{ id: "long", ratio: "double", address: "ip", ok: "boolean", day: "date", sizes: "long", place: "geo_point" },
};
const documentOf = (n) => ({
  // Across the change to summer time.
  "@timestamp": Date.parse("2026-03-20T00:00:00Z") + ((n * 7919) % 400) * HOUR + (n % 60) * 60_000,
  user: `${n % 7 === 0 ? "😀" : n % 5 === 0 ? "\uff21" : "u"}${(n * n) % 701}`,
  tags: times(n % 4, (k) => `t${(n * 31 + k * 97) % 260}`),
  status: `s${n % 3}`,
  rare: n % 4 === 0 ? `r${n % 301}` : undefined,
  id: `${9007199254740993n + BigInt(n % 310)}`,
  ratio: (n % 290) / 4,
  address: n % 2 ? `10.0.${n % 3}.${n % 131}` : `2001:db8::${(n % 150).toString(16)}`,
  ok: n % 3 === 0,
  place: { lat: (n % 61) + 0.5, lon: (n % 83) + 0.5 },
  day: NOW - (n % 280) * HOUR,
  sizes: [n % 500, (n * 13) % 900],
});

const STATUS = terms("status", 5);
const by = (field, more = {}) => terms(field, 400, { shard_size: 2000, ...more });
const withChildren = (root, aggs) => ({ a: { ...root, aggs } });
const MOST = { most: { max: { field: "sizes" } } };
const hourly = (more = {}) => every("1h", more);
const EARLY = Date.parse("2026-03-18T00:00:00Z");

const TOTAL = { total: { sum: { field: "sizes" } } };
const KEEP = { bucket_selector: { buckets_path: { v: "total" }, script: "params.v % 3 > 0" } };
const ALL_BUT_FIRST = { bucket_sort: { sort: [{ total: "desc" }], from: 1, size: 100 } };
const SELECTED = {
  composite: { composite: { size: 120, sources: [{ t: { terms: { field: "tags" } } }] } },
  "pairs of terms": { multi_terms: { terms: [{ field: "status" }, { field: "tags" }], size: 150, shard_size: 2000 } },
  filters: {
    filters: { filters: Object.fromEntries(times(5, (n) => [`f${n}`, { range: { ratio: { gte: 9 * n } } }])) },
  },
  ranges: { range: { field: "ratio", ranges: times(5, (n) => ({ from: 9 * n })) } },
};

const TREES = {
  "terms by count": nest(by("user"), STATUS),
  "terms by rarity": nest(by("user", { order: { _count: "asc" } }), STATUS),
  "terms by key, beyond the basic plane": nest(by("user", { order: { _key: "desc" } }), STATUS),
  "terms by a metric": withChildren(by("user", { order: [{ most: "desc" }] }), { ...MOST, s: STATUS }),
  "terms alone": nest(by("user")),
  "terms with many values": nest(by("tags"), terms("tags", 3, { shard_size: 500 })),
  "terms with missing": nest(by("rare", { missing: "none" }), STATUS),
  "terms with include and exclude": nest(by("user", { include: "u.*", exclude: "u1.*" }), STATUS),
  "terms with min_doc_count": nest(by("user", { min_doc_count: 3 }), STATUS),
  "terms in a partition": nest(by("user", { include: { partition: 1, num_partitions: 2 } }), STATUS),
  "64-bit keys": nest(by("id"), STATUS),
  "decimal keys": nest(by("ratio"), STATUS),
  "addresses as keys": nest(by("address"), STATUS),
  "dates as keys": nest(by("day", { format: "yyyy-MM-dd" }), STATUS),
  "booleans as keys, each too large": nest(terms("ok"), by("user")),
  "dates in a zone": nest(hourly({ time_zone: "Europe/Berlin" }), STATUS),
  "calendar days with an offset": nest(
    { date_histogram: { field: "@timestamp", calendar_interval: "day", offset: "+6h", time_zone: "Europe/Berlin" } },
    by("tags"),
  ),
  "empty buckets and bounds": nest(every("20m", { extended_bounds: { min: EARLY } })),
  "dates, keyed and in reverse": nest(hourly({ keyed: true, min_doc_count: 1, order: { _key: "desc" } }), STATUS),
  "numbers with many values": nest({ histogram: { field: "sizes", interval: 2.5, offset: 1 } }, STATUS),
  composite: nest({ composite: { size: 300, sources: [{ u: { terms: { field: "user" } } }] } }, STATUS),
  "automatic dates": nest({ auto_date_histogram: { field: "@timestamp", buckets: 20 } }, by("tags")),
  "pairs of terms": nest({ multi_terms: { terms: [{ field: "status" }, { field: "ok" }] } }, by("user")),
  "map tiles": nest({ geotile_grid: { field: "place", precision: 3 } }, by("tags")),
  ...Object.fromEntries(
    Object.entries(SELECTED).flatMap(([name, root]) => [
      [`a selector under ${name}`, withChildren(root, { ...TOTAL, u: by("user"), keep: KEEP })],
      [`a sort under ${name}`, withChildren(root, { ...TOTAL, u: by("user"), top: ALL_BUT_FIRST })],
    ]),
  ),
  "siblings, with meta": { x: { ...by("user"), meta: { of: "x" } }, y: hourly(), z: STATUS, ...MOST },
  "under single buckets": nest({ filter: { term: { ok: false } } }, { missing: { field: "rare" } }, by("user"), STATUS),
  "under filters": nest({ filters: { other_bucket: true, filters: { on: { term: { ok: true } } } } }, by("user")),
  "under ranges": nest({ range: { field: "ratio", ranges: [{ from: 30 }, { to: 40 }] } }, by("user")),
  "a script in each bucket": withChildren(by("user"), {
    ...MOST,
    mean: { avg_bucket: { buckets_path: "s>_count" } },
    s: STATUS,
  }),
};

const TOP_TEN = withChildren(by("user", { size: 100_000, shard_size: 100_000 }), {
  total: { sum: { field: "sizes" } },
  top: { bucket_sort: { sort: [{ total: "desc" }, { _key: "asc" }], from: 2, size: 10 } },
});

/** As text, since parsing would round a 64-bit key. */
const answerOf = ({ bytes }) =>
  JSON.parse(
    String(bytes)
      .replace(/"took":\d+,|"terminated_early":true,/g, "")
      .replace(/:(\d{16,})/g, ':"$1"'),
  );

// One for each way of counting buckets.
onEngines(["elasticsearch-8.19", "opensearch-2.19", "elasticsearch-7.6"], (engine) => {
  const index = uniqueName("split");
  const path = `/${index}/_search`;
  const direct = (...args) => send(engine.url, ...args);
  const SEARCH = {
    size: 2,
    sort: ["@timestamp", "ratio", "id"],
    query: { range: { ratio: { gte: 1 } } },
    aggs: TREES["terms by count"],
  };
  let guard: RunningGuard;

  beforeAll(async () => {
    const properties = Object.fromEntries(Object.entries(FIELDS).map(([name, type]) => [name, { type }]));
    await requestOk(engine, "PUT", `/${index}`, {
      settings: { number_of_shards: 2, number_of_replicas: 0 },
      mappings: { properties },
    });
    await bulk(engine, index, times(2000, documentOf));
    guard = await startGuard({ upstream: { urls: [engine.url] }, defaults: SPLIT });
  });
  afterAll(async () => {
    await guard?.close();
    await engine.request("DELETE", `/${index}`);
  });

  async function expectSame(from, url, body, headers = {}) {
    const [joined, whole] = [await from.request("POST", url, body, headers), await direct("POST", url, body, headers)];
    expect(whole.status).toBe(200);
    expect([joined.body.error?.reason, joined.headers.warning]).toEqual([undefined, undefined]);
    expect(Number(joined.headers["x-bucketguard-pieces"])).toBeGreaterThan(1);
    expect(answerOf(joined)).toEqual(answerOf(whole));
    return joined;
  }

  test.for(Object.entries(TREES))("is the engine's own answer: %s", async ([name, aggs], { skip }) => {
    const { error } = (await direct("POST", path, { query: { match_none: {} }, aggs })).body;
    if (/unknown (?:BaseA|a)ggregation|unable to parse BaseAgg/i.test(error?.reason))
      skip("This build lacks that aggregation.");
    if (name.startsWith("a selector") && engine.id !== "opensearch-2.19") skip("This build has no scripts.");
    if (name === "numbers with many values" && engine.id.endsWith("7.6")) skip("A shard counts the other values too.");
    await expectSame(guard, `${path}?typed_keys`, { ...SEARCH, aggs });
  });

  test("by default, an answer that fits the budget is split, and a larger one is not", async ({ skip }) => {
    if ((await direct("POST", path, { size: 0, aggs: TOP_TEN })).status !== 200) skip("This build has no bucket_sort.");
    const plain = await guardOf(engine, { buckets: { max: 200 } });
    const reply = await expectSame(plain, path, { size: 0, aggs: TOP_TEN });
    expect(bucketsIn(reply.body.aggregations)).toBe(10);
    expect(plain.logs.at(-1)).toMatchObject({
      rules: ["split"],
      pieces: Number(reply.headers["x-bucketguard-pieces"]),
    });
    expect((await plain.request("POST", path, SEARCH)).headers.warning).toContain("size 400 ->");
  });

  test("a bucket_selector keeps the same buckets in pieces", async ({ skip }) => {
    if (engine.id !== "opensearch-2.19") skip("This build has no scripts.");
    const often = { bucket_selector: { buckets_path: { count: "_count" }, script: "params.count > 3" } };
    const aggs = withChildren(by("user", { size: 100_000, shard_size: 100_000 }), { s: STATUS, often });
    const { body } = await expectSame(guard, path, { size: 0, aggs });
    const counts = body.aggregations.a.buckets.map(({ doc_count }) => doc_count);
    expect([counts.length > 0, Math.min(...counts)]).toEqual([true, 4]);
  });

  test("a rejection says that splitting would cure it, and an answer past splitUpTo is capped", async () => {
    const rejecting = await guardOf(engine, { buckets: { ...SPLIT.buckets, onExcess: "reject" } });
    expect((await rejecting.request("POST", path, SEARCH)).body.error.reason).toContain("buckets.onExcess: split");
    const reply = await (await guardOf(engine, { buckets: { ...SPLIT.buckets, splitUpTo: 600 } })).request(
      "POST",
      path,
      SEARCH,
    );
    expect([reply.headers["x-bucketguard-pieces"], reply.headers.warning]).toEqual([
      undefined,
      expect.stringContaining("->"),
    ]);
  });

  test("a pipeline across buckets keeps a search whole", async () => {
    const aggs = withChildren(hourly(), { sum: { cumulative_sum: { buckets_path: "_count" } } });
    expect((await guard.request("POST", path, { size: 0, aggs })).headers["x-bucketguard-pieces"]).toBeUndefined();
  });

  test("the reply has the form that was asked for", async () => {
    await expectSame(
      guard,
      `${path}?filter_path=hits.total,**.key,-aggregations.a.buckets.b&rest_total_hits_as_int`,
      SEARCH,
    );
    const { aggregations } = (await direct("POST", path, SEARCH)).body;
    expect(parseYaml((await guard.request("POST", `${path}?format=yaml`, SEARCH)).body).aggregations).toEqual(
      aggregations,
    );
    const { bytes } = await guard.request("POST", path, SEARCH, { accept: "application/cbor" });
    expect(decode(bytes).aggregations).toEqual(aggregations);
    const smile = await guard.request("POST", path, SEARCH, { accept: "application/smile" });
    expect([smile.headers["content-type"], smile.headers["x-bucketguard-pieces"]]).toEqual([
      "application/smile",
      undefined,
    ]);
  });

  test("items of an _msearch keep their places", async () => {
    const small = { size: 0, aggs: nest(STATUS) };
    await expectSame(guard, "/_msearch?typed_keys", ndjson({ index }, small, { index }, SEARCH, { index }, small));
    await expectSame(guard, `/${index}/_msearch`, ndjson({}, SEARCH));
  });

  test("a template is split", async ({ skip }) => {
    const template = { source: JSON.stringify(SEARCH).replace('"user"', '"{{field}}"'), params: { field: "user" } };
    if ((await direct("POST", `${path}/template`, template)).status !== 200) skip("This build has no templates.");
    await expectSame(guard, `${path}/template`, template);
    // Elasticsearch 7 gives these items no status, and the guard does.
    if (engine.id.startsWith("elasticsearch-7")) return;
    await expectSame(guard, "/_msearch/template", ndjson({ index }, template));
  });

  test("pieces share a point in time, which is closed, also when the caller leaves", async ({ skip }) => {
    if (engine.id === "elasticsearch-7.6") skip("Points in time came with 7.10.");
    const tap = await startTap(engine.url);
    onTestFinished(tap.close);
    const tapped = await guardOf({ url: tap.url }, SPLIT);
    const openContexts = async () =>
      (await requestOk(engine, "GET", `/${index}/_stats/search`))._all.total.search.open_contexts;
    await tapped.request("POST", path, SEARCH);
    expect(tap.take().at(-1)).toContain('"pit"');
    expect(await openContexts()).toBe(0);

    const caller = new AbortController();
    const init = { method: "POST", body: JSON.stringify(SEARCH), headers: { "content-type": "application/json" } };
    fetch(tapped.url + path, { ...init, signal: caller.signal }).catch(() => {});
    await vi.waitFor(() => expect(tap.take().join()).toContain('"pit"'), { interval: 1, timeout: 20_000 });
    caller.abort();
    await vi.waitFor(async () => expect(await openContexts()).toBe(0), { timeout: 20_000 });
    expect(tap.take().length).toBeLessThan(4);
  });

  test("the caller's timeout covers the whole, and no part of the answer is given", async () => {
    const { body } = await guard.request("POST", `${path}?timeout=1ms`, SEARCH);
    expect([body.timed_out, body.aggregations]).toEqual([true, undefined]);
  });

  test("a piece's error is the caller's", async () => {
    const search = { size: 0, aggs: withChildren(by("user"), { s: STATUS, bad: { avg: { field: "status" } } }) };
    const [joined, whole] = [await guard.request("POST", path, search), await direct("POST", path, search)];
    expect([joined.status, joined.body.error.root_cause]).toEqual([whole.status, whole.body.error.root_cause]);
  });

  test("what the engine refuses is answered whole", { timeout: 180_000 }, async ({ skip }) => {
    if (engine.id !== "elasticsearch-8.19" || !process.env.CI) skip("It takes the engine long to fail.");
    const search = { size: 0, query: { range: { bytes: { lt: 25_000 } } }, aggs: nest(terms("user", 100_000), STATUS) };
    expect(failsOnBuckets(await direct("POST", "/events/_search", search))).toBe(true);
    const { body } = await (await guardOf(engine, { buckets: { onExcess: "split" } })).request(
      "POST",
      "/events/_search?track_total_hits=true",
      search,
    );
    const counts = body.aggregations.a.buckets.flatMap(({ b }) => b.buckets.map(({ doc_count }) => doc_count));
    expect(bucketsIn(body.aggregations)).toBeGreaterThan(65_536);
    expect(counts.reduce((sum, count) => sum + count)).toBe(body.hits.total.value);
  });
});
