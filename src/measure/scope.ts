import type { Facts } from "../estimate/facts.ts";
import { isObject, type Json, type JsonObject } from "../search/json.ts";
import { partOf, type Role, rolesIn } from "../search/roles.ts";
import type { Search } from "../search/search.ts";
import { type Lesson, type Probe, type Result, readResult, UnusableReply } from "./probe.ts";

/** The documents that a probe reads. */
export type Scope = Pick<Probe, "targets" | "params" | "body" | "isReusable">;

/** What these queries match depends on the search's `size`, or on a model that a probe would call again. */
const SIZED_QUERY = /"(?:knn|neural|hybrid|agentic|semantic)"\s*:/;

const FILTER_PATH = "timed_out,took,_shards,_clusters,hits.total,hits.hits._index,aggregations";

function scopeOf(search: Search, roles: readonly Role[]): Scope {
  const { body, params } = partOf(search, roles);
  // Without `keep_alive`, so that a probe neither extends nor shortens the caller's point in time.
  if (isObject(body.pit)) body.pit = { id: body.pit.id };
  // Any other preference only picks among copies, and would keep each Kibana session's probes apart.
  if (!params.preference?.startsWith("_")) delete params.preference;
  return {
    targets: search.targets,
    params: { filter_path: FILTER_PATH, ...params },
    body: { size: 0, track_total_hits: false, ...body },
  };
}

/** The very documents that the search aggregates. Undefined where a probe cannot be sure to match the same. */
export function matching(search: Search): Scope | undefined {
  if (SIZED_QUERY.test(search.text) || rolesIn(search).includes(undefined)) return undefined;
  return scopeOf(
    search,
    search.body.min_score === undefined ? ["indices", "matches"] : ["indices", "matches", "scores"],
  );
}

/** The search's indices, whatever its query and the fields that it defines. */
export function wholeIndices(search: Search, filters: readonly Json[]): Scope {
  const {
    body: { runtime_mappings: _runtime, derived: _derived, ...body },
    ...scope
  } = scopeOf(search, ["indices"]);
  return filtered({ ...scope, body, isReusable: true }, filters);
}

/** The search's indices, for what their mappings and dictionaries tell. */
export function noDocuments(search: Search): Scope {
  const scope = wholeIndices(search, []);
  return { ...scope, body: { ...scope.body, query: { match_none: {} } } };
}

/** `?q=` would replace a filter. And a filter skips shards, whose term statistics count in the scores of a DFS search. */
export const takesFilters = ({ params }: Pick<Scope, "params">): boolean =>
  params.q === undefined && params.search_type !== "dfs_query_then_fetch";

/** A scope that takes no filters stays as it is. */
export function filtered(scope: Scope, filters: readonly Json[]): Scope {
  if (filters.length === 0 || !takesFilters(scope)) return scope;
  const query = { bool: { must: scope.body.query ?? { match_all: {} }, filter: [...filters] } };
  return { ...scope, params: { ...scope.params, pre_filter_shard_size: "1" }, body: { ...scope.body, query } };
}

export function probeOf<Reading>(scope: Scope, more: JsonObject, read: Probe<Reading>["read"]): Probe<Reading> {
  return { ...scope, body: { ...scope.body, ...more }, read };
}

/** `read` is given no aggregations where no shard was searched. */
export function lessonOf(
  scope: Scope,
  aggs: JsonObject,
  read: (result: Result) => (facts: Facts) => Facts,
): Probe<Lesson> {
  return probeOf(scope, { aggs }, (reply) => {
    const result = readResult(reply);
    if (!result.aggregations && result.shards > 0) throw new UnusableReply("the answer holds no aggregations");
    return { teach: read(result), isWhole: result.isWhole };
  });
}
