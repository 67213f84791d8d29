import type { Search } from "./search.ts";

/**
 * What a key of a search's body, or a parameter of its URL, has a say in.
 *
 * - `indices`: which shards are read, and what fields they have.
 * - `matches`: which documents are aggregated.
 * - `scores`: their scores, and through `min_score` which of them match.
 * - `results`: how the aggregations run or are written, `top_hits` included.
 * - `hits`: only the search's own hits.
 * - `reply`: only how the reply is delivered.
 * - `whole`: nothing that is aggregated, but it cannot be done in pieces.
 *
 * Whatever is not listed may change anything, as `knn`, `ext` and `terminate_after` do, or a key of a later release.
 */
export type Role = "indices" | "matches" | "scores" | "results" | "hits" | "reply" | "whole";

const byName = (lists: Partial<Record<Role, string>>): ReadonlyMap<string, Role> =>
  new Map(
    Object.entries(lists).flatMap(([role, names]) => names.split(/\s+/).map((name) => [name, role as Role] as const)),
  );

const FETCHED =
  "from size sort _source stored_fields docvalue_fields track_total_hits track_scores explain version seq_no_primary_term";

export const KEY_ROLES = byName({
  indices: "runtime_mappings derived project_routing pit",
  matches: "query min_score",
  scores: "indices_boost",
  // A `top_hits` is rescored, and shows the named queries and inner hits of a `post_filter`.
  results: "aggs aggregations rescore post_filter stats timeout include_named_queries_score",
  hits: `${FETCHED} search_after fields script_fields highlight suggest collapse`,
  whole: "profile",
});

export const PARAM_ROLES = byName({
  indices: `routing preference expand_wildcards ignore_unavailable allow_no_indices ignore_throttled pre_filter_shard_size
    ccs_minimize_roundtrips project_routing`,
  matches: "q df analyzer analyze_wildcard lenient default_operator",
  scores: "search_type",
  results: `typed_keys human error_trace request_cache batched_reduce_size max_concurrent_shard_requests stats timeout
    allow_partial_search_results cancel_after_time_interval force_synthetic_source include_named_queries_score`,
  hits: `${FETCHED} _source_includes _source_excludes _source_exclude_vectors rest_total_hits_as_int phase_took
    suggest_field suggest_mode suggest_size suggest_text enable_fields_emulation`,
  reply: `filter_path format pretty source source_content_type index max_concurrent_searches
    wait_for_completion_timeout keep_alive keep_on_completion`,
  whole: "scroll wait_for_checkpoints wait_for_checkpoints_timeout",
});

/** The role of each key and parameter that the search has. */
export const rolesIn = ({ body, params }: Search): (Role | undefined)[] => [
  ...Object.keys(body).flatMap((key) => (key === "profile" && body[key] === false ? [] : [KEY_ROLES.get(key)])),
  ...[...params.keys()].map((name) => PARAM_ROLES.get(name)),
];

/** The part of a search that has one of these roles. */
export function partOf(
  { body, params }: Search,
  roles: readonly Role[],
): { body: Search["body"]; params: Record<string, string> } {
  const has = (role: Role | undefined): boolean => role !== undefined && roles.includes(role);
  return {
    body: Object.fromEntries(Object.entries(body).filter(([key]) => has(KEY_ROLES.get(key)))),
    params: Object.fromEntries([...params].filter(([name]) => has(PARAM_ROLES.get(name)))),
  };
}
