import type { Edit } from "../search/edits.ts";
import { asList, asObject, isObject, type Json, type JsonObject, type JsonPath, stringify } from "../search/json.ts";
import { toBoolean } from "../search/numbers.ts";
import { aggregationsKey, queryKey, type Rewrite, type Search } from "../search/search.ts";

export interface Constraint {
  occur: "filter" | "must_not";
  query: JsonObject;
}

const MATCH_ALL = { match_all: {} };
const URL_QUERY_PARAMS = ["q", "df", "analyzer", "analyze_wildcard", "lenient", "default_operator"];

/**
 * Makes every way in which the search finds documents obey the constraint, and leaves the scores as they were.
 * Undefined where nothing is left to change.
 */
export function constrain(search: Search, constraint: Constraint): Rewrite | undefined {
  const { body, params } = search;
  const key = queryKey(search);
  const edits = eachOf(body.knn, ["knn"]).flatMap(([knn, path]) => addFilter(knn, path, constraint));
  if (params.has("q")) {
    const query = wrapped(queryFromUrl(params), constraint);
    return { edits: [...edits, { path: [key], set: query }], params: withoutUrlQuery(params) };
  }
  if (isObject(body.retriever)) {
    edits.push(...constrainRetriever(body.retriever, constraint));
  } else if (body.sub_searches !== undefined) {
    const subSearches = eachOf(body.sub_searches, ["sub_searches"]);
    edits.push(...subSearches.flatMap(([sub, path]) => wrap(sub.query, [...path, "query"], constraint)));
  } else if (body[key] !== undefined || matchesAllByDefault(search)) {
    edits.push(...wrap(body[key], [key], constraint));
  }
  return edits.length > 0 ? { edits } : undefined;
}

export const suggests = ({ body, params }: Search): boolean =>
  body.suggest !== undefined || params.has("suggest_field");

/** A query added beside `knn`, or to a search that only suggests, would add hits. */
function matchesAllByDefault(search: Search): boolean {
  const { body } = search;
  return asList(body.knn).length === 0 && (!suggests(search) || body[aggregationsKey(body)] !== undefined);
}

function eachOf(value: Json | undefined, path: JsonPath): [JsonObject, JsonPath][] {
  if (!Array.isArray(value)) return isObject(value) ? [[value, path]] : [];
  return value.flatMap((item, position) => (isObject(item) ? [[item, [...path, position]]] : []));
}

/** A `bool` of only `must_not` or `filter` scores 0, where no query at all scores 1. */
const wrapped = (query: Json, { occur, query: clause }: Constraint): JsonObject => ({
  bool: { must: [query], [occur]: [clause] },
});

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
  return [{ path: [...path, "filter"], set: [...filters, { bool: { [constraint.occur]: [constraint.query] } }] }];
}

function constrainRetriever(retriever: JsonObject, constraint: Constraint): Edit[] {
  const [type, options] = Object.entries(retriever)[0] ?? [];
  if (type === undefined || !isObject(options)) return [];
  if (type === "standard") return wrap(options.query, ["retriever", type, "query"], constraint);
  return addFilter(options, ["retriever", type], constraint);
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
