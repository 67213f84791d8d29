import { describe, expect, test } from "vitest";
import { Catalog } from "../../src/search/catalog.ts";
import { TIERS } from "../../src/search/policy.ts";
import { between, judge, nest, terms } from "../support/searches.ts";

const defaults = { tiers: { exclude: ["data_frozen"] } };
const frozen = { terms: { _tier: ["data_frozen"] } };
const notFrozen = { bool: { must_not: [frozen] } };
const wrapped = (query) => ({ bool: { must: [query], must_not: [frozen] } });
const query = { bool: { should: [{ term: { a: 1 } }] } };
const all = { match_all: {} };

test.for([
  ["no query", {}, { query: wrapped(all) }],
  ["a should-only bool", { query }, { query: wrapped(query) }],
  ["knn alone", { knn: { k: 1 } }, { knn: { k: 1, filter: [notFrozen] } }],
  [
    "knn beside a query",
    { query, knn: [{ filter: all }] },
    { query: wrapped(query), knn: [{ filter: [all, notFrozen] }] },
  ],
  ["a standard retriever", { retriever: { standard: {} } }, { retriever: { standard: { query: wrapped(all) } } }],
  ["a compound retriever", { retriever: { rrf: {} } }, { retriever: { rrf: { filter: [notFrozen] } } }],
  ["sub_searches", { sub_searches: [{ query }] }, { sub_searches: [{ query: wrapped(query) }] }],
  ["hybrid", { query: { hybrid: { queries: [query] } } }, { query: { hybrid: { queries: [wrapped(query)] } } }],
  [
    "a point in time",
    { pit: { id: "x" }, post_filter: all },
    { pit: { id: "x" }, post_filter: all, query: wrapped(all) },
  ],
])("filters %s, once", ([, body, expected]) => {
  const { search } = judge(body, { defaults });
  expect(search.body).toEqual(expected);
  expect(judge(search.text, { defaults }).action).toBe("pass");
});

test("moves ?q= into the body, which it would replace", () => {
  const { search } = judge({ query }, { defaults, params: { q: "a:1", df: "b", lenient: "", suggest_field: "c" } });
  expect(search.body.query).toEqual(wrapped({ query_string: { query: "a:1", default_field: "b", lenient: true } }));
  expect(Object.fromEntries(search.params)).toEqual({ suggest_field: "c", suggest_text: "a:1" });
});

test("names the other tiers only where every index has one", () => {
  const clauses = (engine, targets = ["logs"]) =>
    Object.keys(judge({}, { defaults, engine, targets }).search.body.query.bool);
  expect(clauses("elasticsearch@7.17.29")).toEqual(["must", "filter"]);
  expect(clauses("elasticsearch@7.17.6")).toEqual(["must", "must_not"]);
  expect(clauses("elasticsearch@7.17.29", ["east:logs"])).toEqual(["must", "must_not"]);
});

test("asks the engine to look for shards to skip, where a tier is not write-blocked", () => {
  const preFilter = (exclude) =>
    judge({}, { defaults: { tiers: { exclude } } }).search.params.get("pre_filter_shard_size");
  expect([preFilter(["data_cold"]), preFilter(["data_frozen"])]).toEqual(["1", undefined]);
});

test.for([
  [{ aggs: nest({ global: {} }) }, "rewrite", "a global aggregation"],
  [{ aggs: nest(terms("a", 5, { min_doc_count: 0 })) }, "rewrite", "min_doc_count 0"],
  [{ suggest: {} }, "pass", "a suggester"],
])("warns where no filter can work: %j", ([body, action, cause]) => {
  expect(judge(body, { defaults })).toMatchObject({ action, warnings: [expect.stringContaining(cause)] });
});

test("when: unbounded leaves a search with a lower time bound alone", () => {
  const options = { defaults: { tiers: { exclude: ["data_frozen"], when: "unbounded" } } };
  expect(judge({ query: between("now-1y", null) }, options).action).toBe("pass");
  expect(judge({ query: between(null, "now") }, options).action).toBe("rewrite");
});

const reranked = { query, ext: { rerank: { query_context: { query_text_path: "query.bool.should.0.term.a" } } } };
const UNWRAPPABLE = [{ query: { agentic: { query_text: "errors" } } }, reranked];

test.for(UNWRAPPABLE)("leaves the tier, with a warning and no tier filter, where a wrapper would break %j", (body) => {
  const { action, warnings, inputs } = judge(body, { defaults });
  expect([action, inputs.subject.narrowed.tierFilters]).toEqual(["pass", []]);
  expect(warnings).toEqual([expect.stringContaining("data_frozen is still read")]);
});

describe("with a list of each index's tier", () => {
  const index = (name, tier) => ({ name, otherNames: [], shards: 1, hidden: false, tiers: [tier] });
  const catalog = new Catalog([index("new", "data_hot"), index("old", "data_frozen")], TIERS);
  const body = { size: 0, sort: "a", aggs: nest({ global: {} }) };

  test.for([["new"], ["n*", "nothing-*"]])("%j is filtered only as a precaution", (targets) => {
    const { changes, warnings } = judge(body, { defaults, catalog, targets });
    expect([changes, warnings]).toEqual([[expect.objectContaining({ isPrecaution: true })], []]);
  });

  test.for([["*"], ["new", "unlisted"], ["new", "east:n*"]])("%j may lose something", (targets) => {
    const { changes, warnings } = judge(body, { defaults, catalog, targets });
    expect([changes.map(({ isPrecaution }) => isPrecaution), warnings.length]).toEqual([[undefined, undefined], 1]);
  });
});

describe("with no _tier field", () => {
  const index = (name, tiers = [], otherNames = []) => ({ name, otherNames, shards: 1, hidden: false, tiers });
  const catalog = new Catalog(
    [index("logs-new", [], ["both"]), index("logs-old", ["data_frozen"], ["both"])],
    ["data_frozen"],
  );
  const options = { defaults, engine: "opensearch@2.19", catalog };

  test.for([
    [["logs-*"], {}, ["logs-*", "-logs-old"]],
    [[], {}, ["*", "-logs-old"]],
    [["both"], {}, ["both"]],
    [["logs-o*"], {}, ["logs-o*"]],
    [["logs-*", "typo"], {}, ["logs-*", "typo"]],
    [["logs-*", "typo"], { ignore_unavailable: "true" }, ["logs-*", "typo", "-logs-old"]],
  ])("%j with %j is sent to %j", ([targets, params, expected]) => {
    const { search } = judge({}, { ...options, targets, params });
    expect(search.targets).toEqual(expected);
    expect(search.body.query.bool.must_not).toEqual([{ terms: { _index: ["logs-old"] } }]);
  });

  test.for(UNWRAPPABLE)("only the path excludes the tier from %j", (body) => {
    const { search, warnings } = judge(body, { ...options, targets: ["logs-*"] });
    expect([search.targets, search.body, warnings]).toEqual([["logs-*", "-logs-old"], body, []]);
  });

  test("passes a search that reads none of the tier", () => {
    expect(judge({}, { ...options, targets: ["logs-new"] })).toMatchObject({ action: "pass", warnings: [] });
  });

  test("warns where the tier is not known", () => {
    const warned = { action: "pass", warnings: [expect.stringContaining("upstream.tiers")] };
    expect(judge({}, { ...options, catalog: undefined })).toMatchObject(warned);
    expect(judge({}, { ...options, targets: ["east:logs-*"] })).toMatchObject(warned);
  });
});
