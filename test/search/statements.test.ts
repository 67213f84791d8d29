import { describe, expect, test } from "vitest";
import { fingerprint } from "../../src/search/fingerprint.ts";
import type { JsonObject } from "../../src/search/json.ts";
import { joins, readsNoIndex, statementOf } from "../../src/search/statements.ts";
import { type Language, LONGEST_STATEMENT } from "../../src/search/statements-tokens.ts";
import { mayHaveLowerTimeBound } from "../../src/search/time-bound.ts";

const statement = (language: Language, query: string, rest: JsonObject = {}) =>
  statementOf(language, { targets: [], params: new Map(), text: "", body: { query, ...rest } });

function sourceOf(...given: Parameters<typeof statement>): string {
  const search = statement(...given);
  return readsNoIndex(search) ? "none" : search.targets.join(" ") || "unread";
}

describe("the source", () => {
  test.each([
    ["from a,b* , -b1|LIMIT 1", "a b* -b1"],
    ["// FROM x\n/* FROM y /* z */ | */ FROM/**/a/* , b */, c// , d", "a c"],
    ["/* logs/* */ FROM a", "a"],
    ['FROM "a, b", """c""","<d-{now/d{yyyy|+12:00}}>"', "a b c <d-{now/d{yyyy|+12:00}}>"],
    ["FROM <a-{now/d}>, it's, .b--c", "<a-{now/d}> it's .b--c"],
    ['FROM far:a, *:"b", "far:c", d::failures', "far:a *:b far:c d::failures"],
    ["FROM a metadata _id, _index | KEEP b", "a"],
    ["FROM a [METADATA _id]", "a"],
    ['SET time_zone = "a;b"; TS metrics-* | STATS MAX(x)', "metrics-*"],
    ["FROM a | LOOKUP JOIN b ON c | ENRICH d", "a"],
    ['ROW a = "FROM b"', "none"],
    ["show info", "none"],
    ["FROM a, (FROM b)", "unread"],
    ["FROM hosts | WHERE h IN (FROM logs | KEEP h)", "unread"],
    ["FROM hosts | WHERE NOT h IN (/* all */ ts metrics-*)", "unread"],
    ["FROM ?index", "unread"],
    ["FROM a secret", "unread"],
    ['FROM a, | WHERE b == "secret"', "unread"],
    ["PROMQL index=a up", "unread"],
    ["SET a = 1", "unread"],
    ["", "unread"],
  ])("of ES|QL %j is %s", (query, expected) => {
    expect(sourceOf("esql", query)).toBe(expected);
  });

  test.each([
    ["select * from a", "a"],
    ["SELECT 'FROM x', \"from\" -- FROM y\n/* FROM z */ FROM \"a-*,b\" AS t WHERE c = 'it''s'", "a-* b"],
    ['SELECT EXTRACT(YEAR FROM born) FROM FROZEN "far":a', "far:a"],
    ["SELECT n FROM (SELECT EXTRACT(DAY FROM t) n FROM (SELECT * FROM a)) GROUP BY n", "a"],
    ["SELECT EXTRACT(YEAR FROM NOW())", "none"],
    ["SHOW COLUMNS FROM a", "none"],
    ["SELECT * FROM 'secret'", "unread"],
    ["SELECT * FROM logs-*", "unread"],
    ["SELECT * FROM a, b", "unread"],
    ["WITH a AS (SELECT * FROM b) SELECT * FROM a", "unread"],
  ])("of SQL %j is %s", (query, expected) => {
    expect(sourceOf("sql", query)).toBe(expected);
  });

  test("of SQL follows its cursor and its catalog", () => {
    expect(sourceOf("sql", "SELECT * FROM a", { cursor: "abc" })).toBe("none");
    expect(sourceOf("sql", "SELECT * FROM a", { cursor: "" })).toBe("a");
    expect(sourceOf("sql", 'SELECT * FROM "a,b"', { catalog: "far" })).toBe("far:a far:b");
  });

  test("of an overlong statement is not read", () => {
    expect(sourceOf("esql", "FROM a".padEnd(LONGEST_STATEMENT))).toBe("a");
    expect(sourceOf("esql", "FROM a".padEnd(LONGEST_STATEMENT + 1))).toBe("unread");
  });
});

describe("a lower time bound", () => {
  const isBounded = (language: Language, query: string, rest?: JsonObject) =>
    [undefined, "@timestamp"].map((field) => mayHaveLowerTimeBound(statement(language, query, rest), field));

  test.each<[Language, string, JsonObject?]>([
    ["esql", "FROM a | WHERE b == 1 AND @timestamp > NOW() - 1 year"],
    ["esql", "FROM a | where ?_tstart <= `@timestamp`"],
    ["esql", "FROM a | WHERE NOT @timestamp < ?"],
    ["esql", "FROM a | WHERE NOT (b AND @timestamp < ?)"],
    ["esql", "FROM a | WHERE @timestamp < ? OR b AND @timestamp IS NULL"],
    ["esql", "FROM a /* b/* */ | WHERE order IN (1, 2) OR DATE_EXTRACT(?, @timestamp) == 2020"],
    ["esql", "FROM a | RENAME @timestamp AS t | EVAL b = 1, `my age` = ? - t | WHERE `my age` < 5"],
    ["esql", "FROM a | STATS last = MAX(@timestamp) BY b | WHERE last < ?"],
    ["esql", "FROM a | STATS MAX(@timestamp) | WHERE `MAX(@timestamp)` > ?"],
    ["esql", "FROM a | STATS c = COUNT() WHERE @timestamp > ? BY b"],
    ["esql", 'FROM a | DISSECT @timestamp::string "%{y}-" | WHERE y == "2020"'],
    ["esql", 'FROM a | WHERE KQL("""@timestamp > now-1y""")'],
    ["esql", 'FROM a | WHERE QSTR("2020-01-01")'],
    ["esql", "FROM a | WHERE ??f > ?v", { params: [{ f: "@timestamp" }, { v: 5 }] }],
    ["esql", "FROM a", { filter: { bool: { filter: [{ range: { "@timestamp": { gte: "now-1y" } } }] } } }],
    ["sql", 'SELECT * FROM a t WHERE t."@timestamp" BETWEEN ? AND ?'],
    ["sql", 'SELECT b FROM a GROUP BY b HAVING MAX("@timestamp") > ?'],
    ["sql", 'SELECT * FROM (SELECT t u FROM (SELECT "@timestamp" AS t FROM a)) s WHERE s.u > ?'],
    ["eql", 'sequence by b [any where true] [any where ?@timestamp >= "2020"]'],
  ])("may be in %s %j", (language, query, rest) => {
    expect(isBounded(language, query, rest)).toEqual([true, true]);
  });

  test.each<[Language, string, JsonObject?]>([
    ["esql", "FROM a | SORT @timestamp DESC, b DESC | KEEP @timestamp, b | WHERE b > 1"],
    ["esql", "FROM a // | WHERE @timestamp > ?\n| WHERE b /* AND @timestamp > ? */"],
    ["esql", "FROM a | WHERE @timestamp <= NOW() AND b AND `@timestamp` IS NOT NULL"],
    ["esql", "FROM a | STATS c = COUNT() WHERE b BY t = BUCKET(@timestamp, 1 hour) | WHERE c > 1"],
    ["esql", 'FROM a | EVAL b = "| WHERE @timestamp > 1" | LIMIT 1'],
    ["esql", "FROM a | WHERE b == ?", { params: ["c"] }],
    ["sql", 'SELECT "@timestamp", b FROM a WHERE b = 1 ORDER BY "@timestamp"'],
    ["eql", "sequence [any where b == 1] by @timestamp [any where true] by @timestamp"],
  ])("is not in %s %j", (language, query, rest) => {
    expect(isBounded(language, query, rest)).toEqual([false, false]);
  });

  test("on another date holds for tiers, and for a lookback on that field", () => {
    const search = statement("esql", "FROM a | WHERE `event`.`created` > NOW() - 1 year");
    const fields = [undefined, "event.created", "@timestamp"];
    expect(fields.map((field) => mayHaveLowerTimeBound(search, field))).toEqual([true, true, false]);
  });
});

test("a fingerprint tells statements apart by their words, and holds no value", () => {
  const of = (query: string, language: Language = "esql", rest = {}) => fingerprint({ query, ...rest }, language);
  const panel = of('FROM a | WHERE b IN ("x") AND c > 1 AND d == true | STATS BY BUCKET(t, 1 hour)');
  const again =
    'FROM a /* y */ | WHERE b IN ("""y""", "z") AND c > -2.5e-3 AND d == false\n| STATS BY BUCKET(t, 30 minutes)';
  expect(of(again, "esql", { params: [{ field: "y" }] })).toBe(panel);
  expect(of('FROM a | WHERE e IN ("x")')).not.toBe(of('FROM a | WHERE b IN ("x")'));
  expect(of("SELECT \"a\" FROM t WHERE b = 'x'", "sql")).toBe(of("SELECT \"a\" FROM t WHERE b = 'y''z'", "sql"));
  expect(of('SELECT "a" FROM t', "sql")).not.toBe(of('SELECT "b" FROM t', "sql"));
});

test("a huge statement is bounded wherever it names the time", () => {
  const query = `FROM a | WHERE b IN (${"1,".repeat(20_000)}1)`;
  const isBounded = (rest: string) => mayHaveLowerTimeBound(statement("esql", query + rest), "@timestamp");
  expect([isBounded(""), isBounded(" AND @timestamp > 1")]).toEqual([false, true]);
});

test.each(["/* ", "/* /* */", '"', '"\\', '"""', "`", "(", "a,", "| WHERE (", "| EVAL t = @timestamp", " ", "date_"])(
  "a long statement of %j is read in linear time",
  (part) => {
    const before = process.cpuUsage();
    for (const language of ["esql", "sql"] as const) {
      const start = language === "sql" ? "SELECT " : "FROM a | WHERE join ";
      const search = statement(language, start.padEnd(LONGEST_STATEMENT / 4, part));
      mayHaveLowerTimeBound(search);
      joins(search);
      fingerprint(search.body, language);
    }
    // Quadratic time would be minutes.
    expect(process.cpuUsage(before).user / 1000).toBeLessThan(3000);
  },
);
