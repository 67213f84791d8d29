import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { startGuard } from "../../engines/guard.ts";
import { requestOk } from "../../engines/http.ts";
import { LONGEST_STATEMENT } from "../../src/search/statements-tokens.ts";
import { ADMIN, basic, onSecured } from "../support/secured-engines.ts";
import { uniqueName } from "../support/shared-engines.ts";

const NO_COLD = { tiers: { exclude: ["data_cold"] } };
const MONTH = { lookback: { max: "30d" } };
const TIERS = { hot: "data_hot", cold: "data_cold", names: "data_cold" };
const EVERY_ROW = ["cold new", "cold old", "hot new", "hot old"];

onSecured(["elasticsearch-8.19"], (engine) => {
  const prefix = uniqueName("esql");
  const named = (text: string): string => text.replaceAll("~", prefix);
  const withNames = (value: object) => JSON.parse(named(JSON.stringify(value)));
  const ok = (method: string, path: string, body?: object) => requestOk(engine.admin, method, named(path), body);

  beforeAll(async () => {
    for (const [name, tier] of Object.entries(TIERS)) {
      const isLookup = name === "names";
      const [own, shared] = [`in_${name}`, isLookup ? "label" : "row"];
      const keyword = { type: "keyword" };
      const properties = { "@timestamp": { type: "date" }, age: keyword, [own]: keyword, [shared]: keyword };
      const index = isLookup ? "/~.names" : `/~-${name}`;
      const settings = { "routing.allocation.include._tier_preference": tier, ...(isLookup && { mode: "lookup" }) };
      await ok("PUT", index, { settings, mappings: { properties: { ...properties, text: { type: "text" } } } });
      for (const age of ["new", "old"]) {
        const time = age === "new" && !isLookup ? Date.now() : "2020-01-15";
        await ok("POST", `${index}/_doc?refresh`, { "@timestamp": time, age, [shared]: `${name} ${age}`, text: age });
      }
    }
  });
  afterAll(() => ok("DELETE", "/~-hot,~-cold,~.names"));

  async function guarded(settings: object, headers = { authorization: basic(ADMIN) }) {
    const upstream = { urls: [engine.url], ca: engine.caFile, auth: ADMIN };
    const guard = await startGuard({ upstream, ...withNames(settings) });
    onTestFinished(guard.close);
    const send = (method: string, path: string, body?: object) =>
      guard.request(method, path, body && withNames(body), headers);
    return { send, ask: (query: string, rest = {}) => send("POST", "/_query", { query, ...rest }) };
  }

  function column({ body }, name = "row") {
    expect(body.error).toBeUndefined();
    const position = body.columns.findIndex((column) => column.name === name);
    return body.values.map((values) => values[position]).sort();
  }

  test("however FROM is spelled, it gets the policy of its indices", async () => {
    const { ask } = await guarded({ policies: [{ name: "own", match: { index: ["~-*"] }, ...NO_COLD }] });
    for (const query of [
      "FROM ~-*",
      "// FROM other\nfrom/* a /* b */ c */~-hot , ~-cold// d",
      "/* logs/* */ FROM ~-*",
      "FROM ~-*/* e */METADATA _index, _id",
      'FROM "~-hot", """~-cold"""',
      'FROM "~-hot,~-cold"',
      "FROM ~-*, -~-none*",
      "FROM <~-hot>, ~-cold::data",
    ]) {
      expect(column(await engine.admin.request("POST", "/_query", { query: named(query) })), query).toEqual(EVERY_ROW);
      const reply = await ask(query);
      expect(column(reply), query).toEqual(["hot new", "hot old"]);
      expect(reply.headers.warning, query).toContain("excluded data_cold");
    }
  });

  test("the caller's filter and scores stay", async () => {
    const { ask } = await guarded({ defaults: { ...NO_COLD, ...MONTH } });
    const filter = { match: { text: "new" } };
    expect(column(await ask("FROM ~-*", { filter: { term: { age: "old" } } }))).toEqual([]);
    for (const condition of ["age == ?", "MATCH(text, ?)"]) {
      for (const rest of [{ params: ["new"] }, { params: ["new"], filter }]) {
        const query = `FROM ~-hot METADATA _score | WHERE ${condition}`;
        const direct = await engine.admin.request("POST", "/_query", { query: named(query), ...rest });
        expect(column(await ask(query, rest), "_score"), query).toEqual(column(direct, "_score"));
      }
    }
  });

  test("the lookback hides nothing from a statement with its own lower bound", async () => {
    const { ask } = await guarded({ defaults: MONTH });
    expect(column(await ask("FROM ~-* | SORT @timestamp"))).toEqual(["cold new", "hot new"]);
    for (const [rest, body] of [
      ['| WHERE @timestamp > "2019-01-01"', {}],
      ["| RENAME @timestamp AS t | WHERE t > NOW() - 100 years", {}],
      ["| WHERE ??field > ?start", { params: [{ field: "@timestamp" }, { start: "2019-01-01" }] }],
      ['| WHERE QSTR("@timestamp:>2019-01-01")', {}],
      ["", { filter: { bool: { filter: [{ range: { "@timestamp": { gte: "2019-01-01" } } }] } } }],
    ] as const) {
      expect(column(await ask(`FROM ~-* ${rest}`, body)), rest).toEqual(EVERY_ROW);
    }
  });

  test("each index is narrowed by its own policy", async () => {
    const { ask } = await guarded({ policies: [{ name: "hot", match: { index: ["~-h*"] }, ...MONTH }] });
    expect(column(await ask("FROM ~-*"))).toEqual(["cold new", "cold old", "hot new"]);
  });

  test("a statement still runs where all that it names is excluded", async () => {
    const { ask } = await guarded({ defaults: NO_COLD });
    expect(column(await ask("FROM ~-cold | STATS n = COUNT(row)"), "n")).toEqual([0]);
    expect(column(await ask("FROM ~-* | KEEP in_cold"), "in_cold")).toEqual([null, null]);
    expect(column(await ask("FROM ~-cold"))).toEqual([]);
    expect((await ask("FROM ~-*")).body.columns.map(({ name }) => name)).not.toContain("in_cold");
    expect(column(await ask("ROW n = 1"), "n")).toEqual([1]);
  });

  test("LOOKUP JOIN reads its index whole", async () => {
    const { ask } = await guarded({ defaults: { ...NO_COLD, ...MONTH } });
    const reply = await ask("FROM ~-* | LOOKUP JOIN ~.names ON age");
    expect(column(reply, "label")).toEqual(["names new"]);
    expect(reply.headers.warning).toContain("LOOKUP JOIN reads its index in any tier");
  });

  test("a reader's asynchronous statement shows its Warning on the poll, in any format", async () => {
    const reader = await engine.createReader(named("~-*"));
    const { send } = await guarded({ defaults: NO_COLD }, reader.headers);
    for (const format of ["json", "csv"]) {
      const body = { query: "FROM ~-* | LIMIT 9", wait_for_completion_timeout: "0s", keep_on_completion: true };
      const submitted = await send("POST", `/_query/async?format=${format}`, body);
      const path = `/_query/async/${submitted.headers["x-elasticsearch-async-id"]}`;
      const polled = await send("GET", `${path}?wait_for_completion_timeout=30s`);
      await send("DELETE", path);
      expect(column(polled)).toEqual(["hot new", "hot old"]);
      expect(polled.headers.warning).toContain("excluded data_cold");
    }
  });

  test("a malformed statement gets the engine's own error", async () => {
    const { ask } = await guarded({ defaults: { ...NO_COLD, ...MONTH } });
    for (const query of [
      "FROM ~-* | WHERE",
      "FORM ~-*",
      "FROM ~-* | KEEP none",
      "ROW a = 1".padEnd(LONGEST_STATEMENT + 1),
    ]) {
      const { status, body } = await engine.admin.request("POST", "/_query", { query: named(query) });
      expect(status).toBe(400);
      expect(await ask(query), query.trim()).toMatchObject({ status, body });
    }
    // The engine words this one differently beside any filter.
    expect((await ask("FROM ~-none")).body.error.reason).toContain(named("Unknown index [~-none]"));
  });
});
