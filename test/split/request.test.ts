import { expect, test } from "vitest";
import { matching } from "../../src/measure/scope.ts";
import { paramsOfItem } from "../../src/search/msearch.ts";
import { withOneNow } from "../../src/split/one-now.ts";
import { isRepeatable, laterRequest } from "../../src/split/request.ts";
import { NOW, situation } from "../support/searches.ts";

const searchOf = (body, params = {}) => situation(body, { params }).search;
const ANCHOR = "2026-01-15T12:00:00.000Z||";

test.for([
  ["a key", { key_of_a_later_release: 1 }, {}],
  ["a parameter", {}, { parameter_of_a_later_release: "1" }],
  ["a key of an _msearch header", {}, Object.fromEntries(paramsOfItem({ index: "a", later: 1 }, new Map()))],
])("%s that is not known keeps a search from being split or measured", ([, body, params]) => {
  const search = searchOf(body, params);
  expect([isRepeatable(search), matching(search)]).toEqual([false, undefined]);
});

test("a later piece keeps all that could change a bucket", () => {
  const kept = { min_score: 2, indices_boost: [{ a: 2 }], rescore: { window_size: 5 }, post_filter: { match_all: {} } };
  const search = searchOf(
    { ...kept, size: 50, highlight: {} },
    { search_type: "dfs_query_then_fetch", preference: "x", pretty: "" },
  );
  const { body, params } = laterRequest(search, { aggs: {}, filters: [] });
  expect(body).toEqual({ ...kept, size: 0, track_total_hits: false, aggs: {} });
  expect(params).toEqual({ search_type: "dfs_query_then_fetch", preference: "x", filter_path: expect.any(String) });
});

test("a probe scores as its search does, where min_score makes that matter", () => {
  const scored = (more) =>
    matching(searchOf({ indices_boost: [{ a: 2 }], ...more }, { search_type: "dfs_query_then_fetch" }));
  expect(scored({ min_score: 2 })).toMatchObject({
    body: { indices_boost: [{ a: 2 }] },
    params: { search_type: "dfs_query_then_fetch" },
  });
  expect(scored({}).params.search_type).toBeUndefined();
});

test.for([
  [
    { range: { seen: { gte: "now-1h/h", lt: "now" } } },
    { range: { seen: { gte: `${ANCHOR}-1h/h`, lt: ANCHOR, format: "strict_date_optional_time" } } },
  ],
  [{ range: { "@timestamp": { gte: 5, lt: "now" } } }, { range: { "@timestamp": { gte: 5, lt: ANCHOR } } }],
  [
    { query_string: { query: "a:now AND t:[now-1d TO now}" } },
    { query_string: { query: `a:now AND t:[${ANCHOR}-1d TO ${ANCHOR}}` } },
  ],
  [{ gauss: { t: { origin: "now", scale: "1d" } } }, { gauss: { t: { origin: ANCHOR, scale: "1d" } } }],
  [
    { term: { word: "now" }, meta: { range: "now-1h" } },
    { term: { word: "now" }, meta: { range: "now-1h" } },
  ],
])("now becomes one date, and stays a word: %j", ([given, expected]) => {
  expect(withOneNow(given, NOW)).toEqual(expected);
});

test.for([
  { range: { word: { lte: "now" } } },
  { term: { day: "now/d" } },
  { query_string: { query: "day:now-1d" } },
  { function_score: { gauss: { t: { scale: "1d" } } } },
  { function_score: { random_score: {} } },
  { wrapper: { query: "e30=" } },
])("a search that could differ from piece to piece is not split: %j", (query) => {
  expect(isRepeatable(searchOf({ query }))).toBe(false);
});
