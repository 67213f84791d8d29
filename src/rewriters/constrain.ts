import type { Edit } from "../search/edits.ts";
import { asList, asObject, isObject, type Json, type JsonObject, type JsonPath, stringify } from "../search/json.ts";
import { toBoolean, toInteger } from "../search/numbers.ts";
import { aggregationsKey, isStatement, queryKey, type Rewrite, type Search } from "../search/search.ts";

export interface Constraint {
  occur: "filter" | "must_not";
  query: JsonObject;
}

const MATCH_ALL = { match_all: {} };
/** As in a reranker's `"query_text_path": "query.match.title.query"`, or a JSONPath. */
const PATH_INTO_QUERY = /"(?:\$\.)?(?:_request\.)?query[.[]|"\$\['query'\]/;
const URL_QUERY_PARAMS = ["q", "df", "analyzer", "analyze_wildcard", "lenient", "default_operator"];

/**
 * Makes every way in which the search finds documents obey the constraint, and leaves the scores as they were.
 * Undefined where nothing is left to change.
 */
export function constrain(search: Search, constraint: Constraint): Rewrite | undefined {
  const { body, params } = search;
  const key = queryKey(search);
  if (isStatement(search.kind)) {
    const edits =
      body[key] === undefined ? [{ path: [key], set: unscored(constraint) }] : wrap(body[key], [key], constraint);
    return edits.length > 0 ? { edits } : undefined;
  }
  const edits = eachOf(body.knn, ["knn"]).flatMap(([knn, path]) => addFilter(knn, path, constraint));
  if (params.has("q")) {
    const query = wrapped(queryFromUrl(params), constraint);
    return { edits: [...edits, { path: [key], set: query }], params: withoutUrlQuery(params) };
  }
  if (isObject(body.retriever)) {
    edits.push(...constrainRetriever(search, body.retriever, constraint));
  } else if (body.sub_searches !== undefined) {
    const subSearches = eachOf(body.sub_searches, ["sub_searches"]);
    edits.push(...subSearches.flatMap(([sub, path]) => wrap(sub.query, [...path, "query"], constraint)));
  } else if (body[key] !== undefined) {
    edits.push(...wrap(body[key], [key], constraint));
  } else if (matchesAllByDefault(search)) {
    edits.push(...addQuery(search, [key], constraint));
  }
  return edits.length > 0 ? { edits } : undefined;
}

/** Why the search would break if its query were wrapped, if it would. */
export function whyUnwrappable({ body }: Search): string | undefined {
  if (isObject(asObject(body.query).agentic)) return "an agentic query cannot be filtered";
  const pipeline = [body.ext, body.search_pipeline].filter(isObject);
  return pipeline.length > 0 && PATH_INTO_QUERY.test(stringify(pipeline))
    ? "a search pipeline points into the query"
    : undefined;
}

export const suggests = ({ body, params }: Search): boolean =>
  body.suggest !== undefined || params.has("suggest_field");

/** A query added beside `knn`, or to a search that only suggests, would add hits. */
const matchesAllByDefault = (search: Search): boolean =>
  asList(search.body.knn).length === 0 && (!suggests(search) || aggregates(search));

/**
 * With no query, hits score 1 and the inner hits of a `collapse` score 0. With any query the two score alike,
 * so where both are shown only a `post_filter` keeps them, which skips no shard and is no use to aggregations.
 */
function showsBothScores(search: Search): boolean {
  const { body, params } = search;
  const hasQuery = params.has("q") || [body.query, body.knn, body.sub_searches].some((part) => part !== undefined);
  const isBare = body.retriever === undefined || isBareStandard(body.retriever);
  return !hasQuery && isBare && showsInnerScores(search) && usesScores(search);
}

const aggregates = ({ body }: Search): boolean => body[aggregationsKey(body)] !== undefined;

export const filtersHitsOnly = (search: Search): boolean => showsBothScores(search) && !aggregates(search);

export const changesInnerScores = (search: Search): boolean => showsBothScores(search) && aggregates(search);

function addQuery(search: Search, path: JsonPath, constraint: Constraint): Edit[] {
  if (filtersHitsOnly(search)) return wrap(search.body.post_filter, ["post_filter"], constraint);
  if (showsInnerScores(search) && !usesScores(search)) return [{ path, set: unscored(constraint) }];
  return wrap(undefined, path, constraint);
}

function showsInnerScores({ body, params }: Search): boolean {
  const { inner_hits } = asObject(body.collapse ?? asObject(asObject(body.retriever).standard).collapse);
  return toInteger(params.get("size") ?? body.size) !== 0 && asList(inner_hits).map(asObject).some(showsScores);
}

const showsScores = ({ sort, track_scores }: JsonObject): boolean =>
  asList(sort).length === 0 || toBoolean(track_scores) === true || /"_(?:score|script)"/.test(stringify(sort ?? null));

const usesScores = ({ body, params }: Search): boolean =>
  showsScores(body) ||
  ["sort", "track_scores"].some((name) => params.has(name)) ||
  [body.min_score, body.explain].some((part) => part !== undefined) ||
  /top_hits|_score/.test(stringify(body[aggregationsKey(body)] ?? null));

function eachOf(value: Json | undefined, path: JsonPath): [JsonObject, JsonPath][] {
  if (!Array.isArray(value)) return isObject(value) ? [[value, path]] : [];
  return value.flatMap((item, position) => (isObject(item) ? [[item, [...path, position]]] : []));
}

/** A `bool` of only `must_not` or `filter` scores 0, where no query at all scores 1. */
const wrapped = (query: Json, { occur, query: clause }: Constraint): JsonObject => ({
  bool: { must: [query], [occur]: [clause] },
});

const unscored = ({ occur, query }: Constraint): JsonObject => ({ bool: { [occur]: [query] } });

function wrap(query: Json | undefined, path: JsonPath, constraint: Constraint): Edit[] {
  if (query === undefined) return [{ path, set: wrapped(MATCH_ALL, constraint) }];
  if (obeys(query, constraint)) return [];
  const { hybrid } = asObject(query);
  // OpenSearch's `hybrid` must stay on top.
  if (isObject(hybrid)) {
    return eachOf(hybrid.queries, [...path, "hybrid", "queries"]).flatMap(([inner, at]) => wrap(inner, at, constraint));
  }
  return [{ path, before: '{"bool":{"must":[', after: `],"${constraint.occur}":[${stringify(constraint.query)}]}}` }];
}

function obeys(query: Json | undefined, constraint: Constraint, wanted = stringify(constraint.query)): boolean {
  const bool = asObject(asObject(query).bool);
  if (asList(bool[constraint.occur]).some((clause) => stringify(clause) === wanted)) return true;
  return asList(bool.must).some((inner) => obeys(inner, constraint, wanted));
}

function addFilter(holder: JsonObject, path: JsonPath, constraint: Constraint): Edit[] {
  const filters = asList(holder.filter);
  if (filters.some((filter) => obeys(filter, constraint))) return [];
  return [{ path: [...path, "filter"], set: [...filters, unscored(constraint)] }];
}

function constrainRetriever(search: Search, retriever: JsonObject, constraint: Constraint): Edit[] {
  const [type, options] = Object.entries(retriever)[0] ?? [];
  if (type === undefined || !isObject(options)) return [];
  const path = ["retriever", type];
  if (isBareStandard(retriever)) return addQuery(search, [...path, "query"], constraint);
  if (type === "standard" && options.query !== undefined) return wrap(options.query, [...path, "query"], constraint);
  return addFilter(options, path, constraint);
}

/** It scores 1, and 0 once it has a filter. */
function isBareStandard(retriever: Json): boolean {
  const { standard } = asObject(retriever);
  return isObject(standard) && standard.query === undefined && asList(standard.filter).length === 0;
}

/** `?q=` replaces the body's query, so the constraint holds only once `q` has moved into the body. */
function queryFromUrl(params: ReadonlyMap<string, string>): JsonObject {
  return {
    query_string: {
      query: params.get("q"),
      default_field: params.get("df"),
      analyzer: params.get("analyzer"),
      analyze_wildcard: flag(params.get("analyze_wildcard")),
      lenient: flag(params.get("lenient")),
      default_operator: params.get("default_operator"),
    },
  };
}

/** In a URL, a flag with no value is true. */
const flag = (value: string | undefined): Json | undefined => (value === "" ? true : (toBoolean(value) ?? value));

function withoutUrlQuery(params: ReadonlyMap<string, string>): Rewrite["params"] {
  const removed = Object.fromEntries(
    URL_QUERY_PARAMS.filter((name) => params.has(name)).map((name) => [name, undefined]),
  );
  const suggestsFromQuery = params.has("suggest_field") && !params.has("suggest_text");
  return suggestsFromQuery ? { ...removed, suggest_text: params.get("q") } : removed;
}
