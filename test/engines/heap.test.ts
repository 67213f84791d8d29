import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { bulk } from "../../engines/events.ts";
import { send } from "../../engines/guard.ts";
import { requestOk } from "../../engines/http.ts";
import { ndjson } from "../proxy/fixtures.ts";
import { guardOf, times } from "../support/fixtures.ts";
import { every, NOW, nest, terms } from "../support/searches.ts";
import { onEngines, uniqueName } from "../support/shared-engines.ts";
import { startTap } from "../support/tap.ts";

// The guard is told of a breaker of 8 MB, so small data stands for large. `npm run accuracy -- --heap` ends real nodes.

const BREAKER = 8 * 2 ** 20;
const KEYWORDS = ["name", "group", "route", "host", "site", "metric"];
const DATA = {
  large: [
    2,
    times(400, (n) => ({
      n,
      name: `d${n}`,
      group: times(5, (k) => `g${5 * n + k}`),
      payload: "x".repeat(n < 380 ? 40_000 : 10),
    })),
  ],
  ordinary: [
    1,
    times(2000, (n) => ({
      n,
      name: `d${n}`,
      host: `h${n}`,
      site: `s${n % 50}`,
      metric: `m${n % 41}`,
      "@timestamp": NOW - (n % 30) * 86_400_000,
    })),
  ],
  latencies: [4, times(2000, (n) => ({ route: `r${n % 40}`, latency: 2 ** ((n * 0.618) % 14) }))],
};
const TOP_HIT = { top_hits: { size: 1, sort: ["n"] } };
const PAGE = (size) => ({ composite: { size, sources: [{ g: { terms: { field: "group" } } }] } });
const HDR = { percentiles: { field: "latency", hdr: { number_of_significant_value_digits: 3 } } };
const padded = (min_doc_count) => ({
  size: 0,
  query: { range: { n: { lt: 15 } } },
  aggs: nest(...["site", "host", "metric"].map((field) => terms(field, 500_000_000, { min_doc_count }))),
});
const patterns = (count) => times(count, (n) => `*${n}${"abcdefghijklmnopqrstuvwxyz".repeat(8)}*`);
const advisedIn = ({ body }, pattern) => Number(pattern.exec(body.error.reason)[1]);

onEngines(["elasticsearch-8.19", "opensearch-2.19"], (engine) => {
  const prefix = uniqueName("heap");
  const pathOf = (data) => `/${prefix}-${data}/_search`;

  beforeAll(async () => {
    const keywords = Object.fromEntries(KEYWORDS.map((field) => [field, { type: "keyword" }]));
    const properties = {
      ...keywords,
      "@timestamp": { type: "date" },
      latency: { type: "double" },
      payload: { type: "object", enabled: false },
    };
    for (const [name, [shards, documents]] of Object.entries(DATA)) {
      await requestOk(engine, "PUT", `/${prefix}-${name}`, {
        settings: { number_of_shards: shards, number_of_replicas: 0 },
        mappings: { properties },
      });
      await bulk(
        engine,
        `${prefix}-${name}`,
        documents.map((document, n) => ({ _id: String(n), ...document })),
      );
    }
  });
  afterAll(() => engine.request("DELETE", `/${Object.keys(DATA).map((name) => `${prefix}-${name}`)}`));

  async function guarded(defaults = {}) {
    const tap = await startTap(engine.url, BREAKER);
    onTestFinished(tap.close);
    const guard = await guardOf(tap, defaults);
    const search = (data, body) => guard.request("POST", pathOf(data), body);
    async function expectOwnAnswer(data, body) {
      const [reply, direct] = [await search(data, body), await send(engine.url, "POST", pathOf(data), body)];
      expect([reply.body.error?.reason, reply.headers.warning]).toEqual([undefined, undefined]);
      expect([reply.body.hits.hits, reply.body.aggregations]).toEqual([
        direct.body.hits.hits,
        direct.body.aggregations,
      ]);
      return reply;
    }
    async function expectRejection(data, body, cause) {
      const reply = await search(data, body);
      expect([reply.status, reply.body.error?.reason]).toEqual([
        400,
        expect.stringMatching(/^\[bucketguard:too-much-memory\]/),
      ]);
      expect(reply.body.error.reason).toContain(cause);
      return reply;
    }
    return { guard, tap, search, expectOwnAnswer, expectRejection };
  }

  test("large hits are rejected, and both pieces of advice work", async () => {
    const { expectRejection, expectOwnAnswer } = await guarded();
    const size = advisedIn(
      await expectRejection("large", { size: 400, sort: ["n"] }, "mostly for its hits"),
      /size of (\d+) or less/,
    );
    const seen = [];
    for (let page = [{}]; page.length > 0; seen.push(...page))
      page = (await expectOwnAnswer("large", { size, sort: ["n"], search_after: seen.at(-1)?.sort })).body.hits.hits;
    expect(seen).toHaveLength(400);
    await expectOwnAnswer("large", { size: 400, sort: ["n"], _source: { excludes: ["payload"] } });
  });

  test.for([
    ["an export of ordinary documents", "ordinary", { size: 2000 }],
    ["large documents without their source", "large", { size: 400, _source: false }],
    ["a large page that few documents fill", "large", { size: 10_000, query: { range: { n: { lt: 20 } } } }],
    [
      "one field of many top_hits",
      "large",
      { size: 0, aggs: nest(terms("group", 300), { top_hits: { size: 1, _source: ["name"] } }) },
    ],
    [
      "top_hits under a size that the data does not fill",
      "large",
      { size: 0, query: { term: { n: 7 } }, aggs: nest(terms("group", 5000), TOP_HIT) },
    ],
    [
      "empty terms of a small field",
      "ordinary",
      { size: 0, aggs: nest(terms("site", 500_000_000, { min_doc_count: 0 })) },
    ],
    [
      "a few patterns",
      "ordinary",
      { query: { bool: { should: patterns(3).map((name) => ({ wildcard: { name } })) } } },
    ],
  ])("a node holds %s", async ([, data, body]) => {
    const reply = await (await guarded()).expectOwnAnswer(data, { sort: ["n"], ...body });
    expect(reply.headers["x-bucketguard-action"]).toBe("pass");
  });

  test("the size of a hit takes one probe for an index and its fetch options", async () => {
    const { tap, search } = await guarded();
    for (let gte = 0; gte < 5; gte++) await search("ordinary", { size: 100 + gte, query: { range: { n: { gte } } } });
    expect(tap.take()).toHaveLength(5 + 1);
    await search("ordinary", { size: 100, _source: ["name"] });
    expect(tap.take()).toHaveLength(1 + 1);
  });

  test("top_hits are rejected, and both pieces of advice work", async () => {
    const { expectRejection, expectOwnAnswer } = await guarded({ buckets: { splitUpTo: 1 } });
    const body = (size, more) => ({
      size: 0,
      aggs: nest(terms("group", size), { top_hits: { ...TOP_HIT.top_hits, ...more } }),
    });
    const rejection = await expectRejection("large", body(600), "the hits that every shard fetches for a > b");
    await expectOwnAnswer("large", body(advisedIn(rejection, /Give a a size of (\d+)/)));
    await expectOwnAnswer("large", body(600, { _source: ["name"] }));
  });

  test("a page whose answer is small, and whose shards fetch too much, is answered in pieces", async () => {
    const reply = await (await guarded()).expectOwnAnswer("large", { size: 0, aggs: nest(PAGE(100), TOP_HIT) });
    expect(Number(reply.headers["x-bucketguard-pieces"])).toBeGreaterThan(5);
  });

  test("hits.max counts what the shards fetch", async () => {
    const { search } = await guarded({ hits: { max: 10 } });
    expect((await search("large", { size: 0, aggs: nest(PAGE(10), TOP_HIT) })).body.error.reason).toContain(
      "asks for up to 20 hits",
    );
    expect((await search("large", { size: 0, aggs: nest(PAGE(5), TOP_HIT) })).status).toBe(200);
  });

  test("sketches count on every shard: they are split, else capped, else rejected", async () => {
    const body = { size: 0, aggs: nest(terms("route", 40), HDR) };
    expect(
      Number((await (await guarded()).expectOwnAnswer("latencies", body)).headers["x-bucketguard-pieces"]),
    ).toBeGreaterThan(5);
    const capped = await (await guarded({ buckets: { splitUpTo: 1 } })).search("latencies", body);
    expect(capped.headers.warning).toContain("number_of_significant_value_digits 3 -> 1");
    await (await guarded({ buckets: { splitUpTo: 1, onExcess: "reject" } })).expectRejection(
      "latencies",
      body,
      "sketches",
    );
  });

  test("an operator's memory.max above the breaker lets a search through", async () => {
    await (await guarded({ memory: { max: "100mb" } })).expectOwnAnswer("large", { size: 400, sort: ["n"] });
  });

  test("a histogram under many terms is split where the engine oversizes its lists, and so is no cap too large", async () => {
    const body = { size: 0, aggs: nest(terms("host", 2000), every("1d")) };
    const isFlawed = engine.id.startsWith("opensearch");
    const whole = await (await guarded()).expectOwnAnswer("ordinary", body);
    expect("x-bucketguard-pieces" in whole.headers).toBe(isFlawed);
    if (!isFlawed) return;
    const capped = await (await guarded({ buckets: { max: 3900, splitUpTo: 1 } })).search("ordinary", body);
    // Each of the hosts that the shard sends gets a list of 4 bytes for every one of them.
    expect(4 * capped.body.aggregations.a.buckets.length ** 2).toBeLessThan(BREAKER / 2);
  });

  test("empty terms under empty terms are rejected, and the advice works", async () => {
    const { expectRejection, expectOwnAnswer } = await guarded();
    await expectRejection("ordinary", padded(0), "Set min_doc_count: 1");
    await expectOwnAnswer("ordinary", padded(1));
  });

  test.for([
    ["wildcards", (all) => ({ bool: { should: all.map((name) => ({ wildcard: { name } })) } })],
    [
      "regular expressions",
      (all) => ({
        bool: { should: all.map((value) => ({ regexp: { name: { value: value.replaceAll("*", ".*") } } })) },
      }),
    ],
    ["a query string", (all) => ({ query_string: { query: all.map((pattern) => `name:${pattern}`).join(" OR ") } })],
  ])("the automata of %s never reach a shard, in a count or a probe either", async ([, queryOf]) => {
    const { guard, tap, expectRejection, expectOwnAnswer } = await guarded();
    const query = queryOf(patterns(40));
    const rejection = await expectRejection(
      "ordinary",
      { query, aggs: nest(terms("host", 100_000)) },
      "wildcards and regular expressions",
    );
    expect((await guard.request("POST", `/${prefix}-ordinary/_count`, { query })).status).toBe(400);
    // The one that holds the query is a preflight, which no shard gets.
    expect(tap.take().filter((body) => body.includes("abcdef") && body.includes("aggs"))).toEqual([]);
    await expectOwnAnswer("ordinary", {
      query: queryOf(patterns(Math.floor(40 / advisedIn(rejection, /over (\d+) searches/)))),
    });
  });

  test("the hits of an _msearch count together", async () => {
    const { guard } = await guarded();
    const batch = (count) =>
      guard.request("POST", `/${prefix}-large/_msearch`, ndjson(...times(count, () => [{}, { size: 40 }]).flat()));
    const reasons = (await batch(8)).body.responses.map(({ error }) => error?.reason);
    expect(reasons).toEqual(times(8, () => expect.stringContaining("these searches together")));
    expect((await batch(2)).body.responses.map(({ status }) => status)).toEqual([200, 200]);
  });
});
