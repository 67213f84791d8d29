import { Readable } from "node:stream";
import { describe, expect, test, vi } from "vitest";
import { parse } from "yaml";
import { parseConfig } from "../../src/config/load.ts";
import { explain } from "../../src/explain/explain.ts";
import { replay } from "../../src/replay/replay.ts";
import { UNKNOWN_ENGINE } from "../../src/search/engine.ts";
import { fingerprint } from "../../src/search/fingerprint.ts";
import { ndjson, termsOf } from "../proxy/fixtures.ts";

vi.mock("../../src/search/fingerprint.ts", { spy: true });

const now = Date.parse("2030-01-15T12:00:00Z");

async function judged(settings: object, body: object, path = "logs/_search", measure?) {
  const config = parseConfig(settings);
  return (await explain(`POST ${path}\n${JSON.stringify(body)}`, { config, now, measure })).searches[0];
}

describe("block", () => {
  const body = { aggs: { hosts: { terms: { field: "host" } }, all: { terms: { field: "user", size: 1e6 } } } };
  const entry = { fingerprint: fingerprint(body), reason: "Ask Kim." };
  const replayed = (settings: object) =>
    replay(Readable.from([Buffer.from(ndjson({}, body))]), {
      config: parseConfig(settings),
      cluster: { engine: UNKNOWN_ENGINE },
    });

  test("goes by the search as it was sent, gives the reason and the end, and asks nothing", async () => {
    const settings = { block: [{ ...entry, until: "2030-01-15T14:00+01:00" }], defaults: { lookback: { max: "1d" } } };
    const report = await judged(settings, body, undefined, async (steps) => {
      const { done, value } = steps.next();
      expect(done).toBe(true);
      return value;
    });
    expect(report).toMatchObject({ action: "reject", fingerprint: entry.fingerprint });
    expect(report.error.reason).toBe(
      `[bucketguard:blocked] Searches with the fingerprint ${entry.fingerprint} are blocked until 2030-01-15T13:00:00Z: Ask Kim.`,
    );
    expect((await judged(settings, termsOf(5))).error).toBeUndefined();
  });

  test.for([
    ["2030-01-15", undefined],
    ["2030-01-15T12:00:00", undefined],
    ["2030-01-15T12:00:01", "blocked"],
    ["2030-01-16", "blocked"],
  ])("until %s gives %s", async ([until, id]) => {
    const block = [{ fingerprint: fingerprint({}), reason: "No.", until }];
    expect((await judged({ block }, {})).error?.id).toBe(id);
  });

  test("replay shows it", async () => {
    expect((await replayed({ block: [entry] })).fingerprints).toMatchObject([
      { fingerprint: entry.fingerprint, rules: ["blocked"] },
    ]);
  });

  test("an empty list computes no fingerprint beside the report's own", async () => {
    vi.mocked(fingerprint).mockClear();
    await judged({}, body);
    expect(fingerprint).toHaveBeenCalledTimes(1);
  });

  test.for([
    ...["123456789012", "1234567890e3", "012345678901", "abc", "ABCDEFABCDEF"].map((text) => [
      `fingerprint: ${text}, reason: a`,
      "block[0].fingerprint must be 12 of the characters 0-9 and a-f, in quotes.",
    ]),
    ["fingerprint: abcdefabcdef", "block[0].reason is missing."],
    ...["tomorrow", "2030-02-30", "'18:00'", "2030"].map((text) => [
      `fingerprint: abcdefabcdef, reason: a, until: ${text}`,
      "block[0].until must be a date or a time",
    ]),
  ])("{ %s } is refused", ([keys, message]) => {
    expect(() => parseConfig(parse(`block: [{ ${keys} }]`))).toThrow(message);
  });
});

describe("range", () => {
  const range = { max: "7d" };
  const time = (ends: object) => ({ range: { "@timestamp": ends } });
  const all = (...filter: object[]) => ({ bool: { filter } });
  const any = (...should: object[]) => ({ bool: { should } });
  const [YEAR, NONE] = [time({ gte: "now-365d" }), "has no lower bound on @timestamp"];
  const excessOf = ({ error }) => error && /range-too-long\] The search (.*?);/.exec(error.reason)[1];

  test.for([
    [time({ gte: "now-7d" }), undefined],
    [time({ gte: "now-8d" }), "reads 8d of @timestamp"],
    [time({ gte: "now-7d/d" }), "reads 12h more than 7d of @timestamp"],
    [time({ gte: "2020-01-01", lte: "2020-01-07" }), undefined],
    [time({ gte: 0 }), "reads 21929d of @timestamp"],
    [time({ gte: now / 1000 - 60 }), undefined],
    [time({ gte: "the other day" }), undefined],
    [time({ gte: "now-30d", lte: "the other day" }), undefined],
    [time({ lte: "now" }), NONE],
    [{ range: { created: { gte: "now-1d" } } }, NONE],
    [all(YEAR, time({ lt: "now-360d" })), undefined],
    [all(YEAR, { query_string: { query: "@timestamp:>now-1h" } }), undefined],
    [all(YEAR, { query_string: { query: "host:a" } }), "reads 365d of @timestamp"],
    [any(time({ gte: "now-1d" }), time({ gte: "now-366d", lte: "now-365d" })), undefined],
    [any(time({ gte: "now-5d" }), time({ gte: "now-370d", lte: "now-365d" })), "reads 10d of @timestamp"],
    [any(time({ gte: "now-1d" }), { term: { host: "a" } }), NONE],
  ])("%j: %s", async ([query, excess]) => {
    expect(excessOf(await judged({ defaults: { range } }, { query }))).toBe(excess);
  });

  test.for([
    [".kibana_8,.tasks*/_search", {}, undefined],
    [".kibana/_search", { query: YEAR }, "reads 365d of @timestamp"],
    [".kibana,logs/_search", {}, NONE],
    [".ds-logs-1/_search", {}, NONE],
    ["_search", {}, NONE],
    ["_search", { pit: { id: "a" } }, undefined],
    ["logs/_count", {}, NONE],
    ["logs/_field_caps", {}, undefined],
    ["_query", { query: "FROM logs" }, NONE],
    ["_query", { query: "FROM logs", filter: YEAR }, "reads 365d of @timestamp"],
    ["_query", { query: "FROM logs | WHERE @timestamp > NOW() - 1 hour", filter: YEAR }, undefined],
    ["_query", { query: "ROW a = 1" }, undefined],
  ])("%s %j: %s", async ([path, body, excess]) => {
    expect(excessOf(await judged({ defaults: { range } }, body, path))).toBe(excess);
  });

  test.for([
    ["logs/_search", {}],
    ["logs/_search?q=a", {}],
    ["logs/_search", { knn: { field: "v" } }],
    ["_query", { query: "FROM logs" }],
  ])("the lookback is the lower bound of %s %j", async ([path, body]) => {
    const behind = (max: string) => judged({ defaults: { range, lookback: { max } } }, body, path);
    expect((await behind("7d")).action).toBe("rewrite");
    expect(excessOf(await behind("9d"))).toBe("reads 9d of @timestamp");
  });

  test("a lookback bounds only its own indices", async () => {
    const settings = {
      defaults: { range },
      policies: [{ name: "a", match: { index: ["a"] }, lookback: { max: "1d" } }],
    };
    expect((await judged(settings, {}, "a/_search")).action).toBe("rewrite");
    expect(excessOf(await judged(settings, {}, "a,b/_search"))).toBe(NONE);
  });
});

describe("hits", () => {
  const nested = (inner_hits: object, query = {}) => ({ nested: { path: "a", query, inner_hits } });
  const top = { top: { top_hits: { size: 5 } } };

  test.for([
    ["", {}, "10", "search_after"],
    ["?size=30", { from: 5, size: 1 }, "35", "search_after"],
    ["?size=0", { from: 5, query: nested({}) }, "5", "search_after"],
    ["?from=100", { from: 5 }, "110", "search_after"],
    ["", { query: nested({}) }, "40", "inner_hits"],
    ["", { size: 1, query: nested({ size: 2 }, nested({ size: 4 })) }, "11", "inner_hits"],
    ["", { query: { term: { inner_hits: { value: 1 } } } }, "10", "search_after"],
    ["", { query: { has_parent: { inner_hits: {} } } }, "20", "search_after"],
    ["", { collapse: { field: "a", inner_hits: [{ size: 1 }, { size: 4 }] } }, "60", "inner_hits"],
    ["", { aggs: { by: { terms: { field: "a", size: 1000 }, aggs: top } } }, "7,560", "by > top"],
  ])("%s %j asks for %s", async ([params, body, count, advice]) => {
    const under = (max: number) => judged({ defaults: { hits: { max } } }, body, `logs/_search${params}`);
    const exact = Number(count.replace(",", ""));
    expect((await under(exact)).action).toBe("pass");
    expect((await under(exact - 1)).error.reason).toMatch(
      new RegExp(`too-many-hits.* up to ${count} hits;.*${advice}`),
    );
  });

  test("a clamped size counts as clamped", async () => {
    const body = { size: 0, aggs: { by: { terms: { field: "a", size: 1000 }, aggs: top } } };
    expect((await judged({ defaults: { hits: { max: 125 }, sizes: { maxSize: 10 } } }, body)).action).toBe("rewrite");
  });
});

test.for([
  ["hits", { max: 5 }, { max: 50 }, "too-many-hits"],
  ["range", { max: "1d" }, { max: "9d" }, "range-too-long"],
])("of two policies, the tighter %s holds, and null turns it off", async ([key, tight, loose, id]) => {
  const policies = [
    { name: "loose", match: { index: ["loose"] }, [key]: loose },
    { name: "free", match: { index: ["free"] }, [key]: null },
  ];
  const body = { query: { range: { "@timestamp": { gte: "now-2d" } } } };
  const on = async (index: string) =>
    (await judged({ defaults: { [key]: tight }, policies }, body, `${index}/_search`)).error?.id;
  expect(await Promise.all(["loose", "free", "loose,other", "other,free"].map(on))).toEqual([
    undefined,
    undefined,
    id,
    id,
  ]);
});

test("seven days with gte and lt are said to be seven", async () => {
  const query = { range: { "@timestamp": { gte: "2026-01-01T00:00:00Z", lt: "2026-01-08T00:00:00Z" } } };
  expect((await judged({ defaults: { range: { max: "3d" } } }, { query })).error.reason).toContain("reads 7d of");
});
