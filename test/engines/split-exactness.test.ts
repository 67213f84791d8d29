import { afterAll, beforeAll, expect, test } from "vitest";
import { bulk } from "../../engines/events.ts";
import { send, startGuard } from "../../engines/guard.ts";
import { requestOk } from "../../engines/http.ts";
import { bucketsIn } from "../../engines/replies.ts";
import { guardOf, indexOf, times } from "../support/fixtures.ts";
import { nest, terms } from "../support/searches.ts";
import { onEngines, uniqueName } from "../support/shared-engines.ts";

const SPLIT = { buckets: { max: 200, onExcess: "split", splitUpTo: 9000 } };
const START = Date.now();
const FIELDS = { user: "keyword", site: "keyword", text: "text", at: "date", bytes: "long", serial: "long" };

/** The two indices have their words at other frequencies, so they score apart. */
const documentOf = (isFirst) => (n) => ({
  user: `u${n % 300}`,
  site: `s${n % 3}`,
  text: `${"red ".repeat(1 + (n % 4))}${n % (isFirst ? 7 : 2) === 0 ? "green" : "blue"} w${n}`,
  at: START - n * 60_000,
  bytes: n,
  serial: isFirst ? n : 600 + n,
});

const perUser = (aggs) => ({ users: { ...terms("user", 400, { shard_size: 2000 }), aggs } });
const BEST = perUser({ best: { top_hits: { size: 1, _source: ["text"] } } });
const SITES = perUser(nest(terms("site", 5)));
const GREEN = { match: { text: "green red" } };
const DFS = "?search_type=dfs_query_then_fetch";

const answerOf = ({ body: { took: _took, terminated_early: _early, ...answer } }) => answer;

onEngines(["elasticsearch-8.19", "opensearch-2.19", "elasticsearch-7.17"], (engine) => {
  const name = uniqueName("scored");
  const path = `/${name}-*/_search`;
  const boosted = { indices_boost: [{ [`${name}-b`]: 3 }] };
  const guards = {};

  beforeAll(async () => {
    const properties = Object.fromEntries(Object.entries(FIELDS).map(([field, type]) => [field, { type }]));
    for (const suffix of "ab") {
      await requestOk(engine, "PUT", `/${name}-${suffix}`, {
        settings: { number_of_replicas: 0 },
        mappings: { properties },
      });
      await bulk(engine, `${name}-${suffix}`, times(600, documentOf(suffix === "a")));
    }
    guards.split = await startGuard({ upstream: { urls: [engine.url] }, defaults: SPLIT });
  });
  afterAll(async () => {
    await guards.split?.close();
    await engine.request("DELETE", `/${name}-a,${name}-b`);
  });

  async function split(url, body, guard = guards.split) {
    const reply = await guard.request("POST", url, body);
    expect([reply.status, reply.headers.warning, reply.headers["x-bucketguard-pieces"] > 1]).toEqual([
      200,
      undefined,
      true,
    ]);
    return reply;
  }

  test.for([
    ["min_score with indices_boost", "", { query: GREEN, min_score: 1, ...boosted, aggs: SITES }],
    ["min_score with global term frequencies", DFS, { query: GREEN, min_score: 1, aggs: SITES }],
    [
      "global term frequencies, where a piece needs only one index",
      DFS,
      { query: GREEN, min_score: 1, aggs: nest({ histogram: { field: "serial", interval: 2 } }) },
    ],
    ["top_hits with indices_boost", "", { query: GREEN, ...boosted, aggs: BEST }],
    ["top_hits with global term frequencies", DFS, { query: GREEN, aggs: BEST }],
    [
      "rescored top_hits",
      "",
      {
        query: GREEN,
        rescore: { window_size: 10, query: { rescore_query: { range: { bytes: { gte: 300, boost: 9 } } } } },
        aggs: BEST,
      },
    ],
    [
      "top_hits that highlight every field",
      "",
      { query: GREEN, aggs: perUser({ best: { top_hits: { size: 1, highlight: { fields: { "*": {} } } } } }) },
    ],
    ["a named post_filter", "", { post_filter: { term: { site: { value: "s1", _name: "one" } } }, aggs: BEST }],
    ["hits in a sort", "?sort=site:desc", { sort: [{ bytes: "asc" }], aggs: SITES }],
    ["hits by score", "", { query: GREEN, sort: ["_score"], aggs: SITES }],
    ["a range from now", "", { query: { range: { at: { gte: "now-2y/y", lte: "now" } } }, aggs: SITES }],
    [
      "now in a query string",
      "",
      { query: { query_string: { query: "at:[now-2y/y TO now] AND at:>=now-3y" } }, aggs: SITES },
    ],
    [
      "a date_range from now, with a format",
      "",
      { aggs: perUser({ lately: { date_range: { field: "at", format: "yyyy", ranges: [{ from: "now-2y/y" }] } } }) },
    ],
  ])("is the engine's own answer: %s", async ([, query, body]) => {
    const whole = await send(engine.url, "POST", path + query, body);
    expect(bucketsIn(whole.body.aggregations)).toBeGreaterThan(SPLIT.buckets.max);
    expect(answerOf(await split(path + query, body))).toEqual(answerOf(whole));
  });

  test("every bucket has the same now", async () => {
    const lately = { date_range: { field: "at", ranges: [{ to: "now-1h" }, { from: "now-1h" }] } };
    const { body } = await split(path, { aggs: perUser({ lately }) });
    const keys = body.aggregations.users.buckets.flatMap((user) => user.lately.buckets.map(({ key }) => key));
    expect([keys.length, new Set(keys).size]).toEqual([600, 2]);
  });

  test("a now that the field's format cannot be given is not split", async () => {
    const index = await indexOf(
      engine,
      { user: "keyword", at: { type: "date", format: "epoch_second" } },
      times(300, (n) => ({ user: `u${n}`, at: n })),
    );
    const lately = { date_range: { field: "at", ranges: [{ to: "now-1h" }] } };
    const { status, headers } = await guards.split.request("POST", `/${index}/_search`, { aggs: perUser({ lately }) });
    expect([status, headers["x-bucketguard-pieces"], headers.warning]).toEqual([
      200,
      undefined,
      expect.stringContaining("->"),
    ]);
  });

  test("the total and the buckets are of one moment while documents arrive", async () => {
    const index = await indexOf(engine, FIELDS, times(600, documentOf(true)));
    let isWriting = true;
    const writes = (async () => {
      for (let n = 0; isWriting && n < 2000; n++)
        await engine.request("POST", `/${index}/_doc?refresh=true`, documentOf(true)(n));
    })();
    const totals = new Set();
    try {
      while (totals.size < 4) {
        const { hits, aggregations } = (await split(`/${index}/_search`, { track_total_hits: true, aggs: SITES })).body;
        expect(aggregations.users.buckets.reduce((sum, { doc_count }) => sum + doc_count, 0)).toBe(hits.total.value);
        totals.add(hits.total.value);
      }
    } finally {
      isWriting = false;
      await writes;
    }
  });

  test("by default, a small answer is split although its selector is below the root", async ({ skip }) => {
    if (engine.id !== "opensearch-2.19") skip("This build has no scripts.");
    const keep = { bucket_selector: { buckets_path: { most: "most" }, script: "params.most >= 584" } };
    const body = {
      size: 0,
      aggs: { sites: { ...terms("site", 10), aggs: perUser({ most: { max: { field: "bytes" } }, keep }) } },
    };
    const joined = await split(path, body, await guardOf(engine, { buckets: { max: 200 } }));
    expect(bucketsIn(joined.body.aggregations)).toBe(3 + 16);
    expect(answerOf(joined)).toEqual(answerOf(await send(engine.url, "POST", path, body)));
  });

  test("?pretty is indented", async () => {
    const [plain, pretty] = [await split(path, { aggs: SITES }), await split(`${path}?pretty`, { aggs: SITES })];
    expect(String(pretty.bytes)).toMatch(/^\{\n {2}"took" : \d+,\n/);
    expect(answerOf(pretty)).toEqual(answerOf(plain));
  });
});
