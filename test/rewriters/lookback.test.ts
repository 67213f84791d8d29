import { expect, test } from "vitest";
import { between, every, judge, nest } from "../support/searches.ts";

const withMax = (max) => ({ defaults: { lookback: { field: "@timestamp", max } } });

test.for([
  ["10d", "now-10d"],
  ["100h", "now-100h"],
  ["90s", "now-90s"],
])("adds %s where there is no lower bound, once", ([max, gte]) => {
  const query = between(null, "now");
  const { search } = judge({ query }, withMax(max));
  expect(search.body.query).toEqual({ bool: { must: [query], filter: [{ range: { "@timestamp": { gte } } }] } });
  expect(judge(search.text, withMax(max)).action).toBe("pass");
});

test("leaves a lower bound alone, however old", () => {
  expect(judge({ query: between("now-5y", null) }, withMax("10d")).action).toBe("pass");
});

const old = between("2024-01-01", null);
const other = { term: { host: "a" } };
const text = (query, more = {}) => ({ query_string: { query, ...more } });

test.for([
  { query: text("@timestamp:[2024-01-01 TO 2024-01-31]") },
  { query: text("\\@timestamp:>5") },
  { query: text(">5", { default_field: "@timestamp" }) },
  { query: text("[1704067200000 TO *]") },
  { query: { bool: { filter: [other, { kql: { query: "@timestamp > 5" } }] } } },
  { query: { wrapper: { query: "e30=" } } },
  { query: { term: { "@timestamp": 5 } } },
  { query: { script: { script: "doc['@timestamp'].value.year == 2024" } } },
  { query: { script: { script: { id: "stored" } } } },
  { query: { bool: { must_not: between(null, "2024-01-01") } } },
  { query: { bool: { should: [old, other], minimum_should_match: 2 } } },
  { query: { knn: { field: "v", filter: [old] } } },
  { query: { neural: { v: { filter: old } } } },
  { query: { pinned: { ids: ["1"], organic: old } } },
  { retriever: { rrf: { retrievers: [{ standard: { query: old } }, { knn: { filter: old } }] } } },
  { post_filter: old },
])("leaves alone what may have a lower bound: %j", (body) => {
  expect(judge(body, withMax("10d")).action).toBe("pass");
  const tiers = { exclude: ["data_frozen"], when: "unbounded" };
  expect(judge(body, { defaults: { tiers } }).action).toBe("pass");
});

test.for([
  { query: text("*") },
  { query: text("level:error AND took:>500") },
  { query: { exists: { field: "@timestamp" } } },
  { query: { bool: { must: other, should: old } } },
  { query: { bool: { should: [old, other] } } },
  { query: { bool: { must_not: old } } },
  { query: { dis_max: { queries: [old, other] } } },
  { query: { function_score: { gauss: { "@timestamp": { scale: "1d" } } } } },
  { query: { knn: { field: "v", filter: between(null, "now") } } },
  { query: other, knn: { filter: old } },
])("limits what has none, once: %j", (body) => {
  const { action, search } = judge(body, withMax("10d"));
  expect([action, judge(search.text, withMax("10d")).action]).toEqual(["rewrite", "pass"]);
});

test("bounds a histogram, unless that gives a time to documents without one", () => {
  const cost = (more) => judge({ aggs: nest(every("1d", more)) }, withMax("10d")).estimate.cost;
  const bare = (more) => judge({ query: between("now-10d", "now"), aggs: nest(every("1d", more)) }).estimate.cost;
  const ended = { hard_bounds: { max: "now" } };
  expect(cost(ended)).toBe(bare(ended));
  expect(cost(ended)).toBeLessThan(20);
  expect(cost({ ...ended, missing: 0 })).toBeGreaterThan(10_000);
});
