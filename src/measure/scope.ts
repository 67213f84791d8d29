import type { Facts } from "../estimate/facts.ts";
import { isObject, type Json, type JsonObject } from "../search/json.ts";
import type { Search } from "../search/search.ts";
import { type Lesson, type Probe, type Result, readResult, UnusableReply } from "./probe.ts";

/** The documents that a probe reads. */
export type Scope = Pick<Probe, "targets" | "params" | "body" | "isReusable">;

const words = (text: string): string[] => text.split(/\s+/);

const INDEX_KEYS = words("runtime_mappings derived project_routing");
const QUERY_KEYS = words("query min_score");
/** These change neither what matches nor what is aggregated. Any other key may, as `knn`, `rank` and `ext` do. */
const KNOWN_KEYS = new Set([
  ...INDEX_KEYS,
  ...QUERY_KEYS,
  ...words(`aggs aggregations pit size from sort search_after _source fields stored_fields docvalue_fields script_fields
    post_filter highlight suggest collapse rescore track_total_hits track_scores timeout profile explain version
    seq_no_primary_term stats indices_boost`),
]);
/** What these queries match depends on the search's `size`, or on a model that a probe would call again. */
const SIZED_QUERY = /"(?:knn|neural|hybrid|agentic|semantic)"\s*:/;

const INDEX_PARAMS = words(`routing expand_wildcards ignore_unavailable allow_no_indices ignore_throttled
  pre_filter_shard_size ccs_minimize_roundtrips project_routing`);
const QUERY_PARAMS = words("q df analyzer analyze_wildcard lenient default_operator");

const FILTER_PATH = "timed_out,took,_shards,_clusters,hits.total,hits.hits._index,aggregations";

function scopeOf({ targets, params, body }: Search, keys: string[], names: string[]): Scope {
  const scope: Scope = { targets, params: { filter_path: FILTER_PATH }, body: { size: 0, track_total_hits: false } };
  for (const key of keys) if (body[key] !== undefined) scope.body[key] = body[key];
  // Without `keep_alive`, so that a probe neither extends nor shortens the caller's point in time.
  if (isObject(body.pit)) scope.body.pit = { id: body.pit.id };
  for (const name of names) {
    const value = params.get(name);
    if (value !== undefined) scope.params[name] = value;
  }
  // Any other preference only picks among copies, and would keep each Kibana session's probes apart.
  const preference = params.get("preference");
  if (preference?.startsWith("_")) scope.params.preference = preference;
  return scope;
}

/** The very documents that the search aggregates. Undefined where a probe cannot be sure to match the same. */
export function matching(search: Search): Scope | undefined {
  const { body, params, text } = search;
  const isOpaque = params.has("terminate_after") || params.has("search_pipeline") || SIZED_QUERY.test(text);
  if (isOpaque || !Object.keys(body).every((key) => KNOWN_KEYS.has(key))) return undefined;
  return scopeOf(search, [...INDEX_KEYS, ...QUERY_KEYS], [...INDEX_PARAMS, ...QUERY_PARAMS]);
}

/** The search's indices, whatever its query. */
export const wholeIndices = (search: Search, filters: readonly Json[]): Scope =>
  filtered({ ...scopeOf(search, ["project_routing"], INDEX_PARAMS), isReusable: true }, filters);

/** `?q=` would replace the filters, so under it the scope stays as it is. */
export function filtered(scope: Scope, filters: readonly Json[]): Scope {
  if (filters.length === 0 || scope.params.q !== undefined) return scope;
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
