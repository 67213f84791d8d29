import { nearest } from "../config/nearest.ts";
import { GuardError } from "../search/errors.ts";
import { asObject, asString, isObject, type JsonObject } from "../search/json.ts";
import { isStatement, type Search } from "../search/search.ts";

const words = (text: string): string[] => text.split(/\s+/);

/** Of every supported engine. A plugin's keys go inside `ext`. */
export const BODY_KEYS = words(`aggs aggregations query size from sort _source fields stored_fields docvalue_fields
  script_fields runtime_mappings derived post_filter highlight suggest collapse rescore knn rank retriever sub_searches
  pit search_after slice track_total_hits track_scores min_score timeout terminate_after profile explain version
  seq_no_primary_term indices_boost stats ext search_pipeline verbose_pipeline include_named_queries_score
  project_routing`);

export const HEADER_KEYS = words(`index indices type types routing preference search_type searchType request_cache
  requestCache expand_wildcards expandWildcards ignore_unavailable ignoreUnavailable allow_no_indices allowNoIndices
  ignore_throttled ignoreThrottled allow_partial_search_results ccs_minimize_roundtrips ccsMinimizeRoundtrips
  cancel_after_time_interval cancelAfterTimeInterval phase_took project_routing wait_for_checkpoints
  wait_for_checkpoints_timeout`);

const KEYS_OF_KIND = {
  search: BODY_KEYS,
  count: words("query project_routing"),
  "index-filter": words(`index_filter fields runtime_mappings field string size timeout case_insensitive search_after
    project_routing`),
};
const NESTING_KEYS = ["aggs", "aggregations"];

export const isBody = (document: JsonObject): boolean =>
  Object.keys(document).some((key) => BODY_KEYS.includes(key) && !HEADER_KEYS.includes(key));

export const badRequest = (reason: string): GuardError => new GuardError("bad-request", reason);

export const unrendered = (): GuardError =>
  badRequest("Render the template with _render/template, and explain its output.");

/** A key that is no plain word may be a value in the wrong place, and no message quotes a value. */
const named = (key: string): string => (/^[\w@.-]{1,40}$/.test(key) ? `"${key}"` : "One key");

export function checkKeys(holder: JsonObject, known: readonly string[], what: string): void {
  const key = Object.keys(holder).find((name) => !known.includes(name));
  if (key === undefined) return;
  const guess = nearest(key, known);
  throw badRequest(`${named(key)} is not a key of ${what}.${guess ? ` Did you mean "${guess}"?` : ""}`);
}

/** The guard forwards a malformed search for the engine to refuse. A report on it would read as a pass. */
export function checkSearch(search: Search): Search {
  const { kind, body } = search;
  if (isStatement(kind)) {
    if (typeof (body.query ?? body.cursor) !== "string") throw badRequest('A statement needs its text in "query".');
    return search;
  }
  checkKeys(body, KEYS_OF_KIND[kind], kind === "search" ? "a search" : "this endpoint");
  if (body.query !== undefined && !isObject(body.query)) {
    throw badRequest('"query" must be an object. Put a statement below its path, as in POST _query.');
  }
  const misplaced = NESTING_KEYS.find(
    (key) => key in asObject(body.query) || key in asObject(asObject(body.query).bool),
  );
  if (misplaced) throw badRequest(`"${misplaced}" is inside "query", and belongs beside it.`);
  checkAggregations(body);
  return search;
}

function checkAggregations(holder: JsonObject): void {
  for (const key of NESTING_KEYS.filter((name) => name in holder)) {
    if (!isObject(holder[key])) throw badRequest(`"${key}" must be an object of named aggregations.`);
    for (const [name, given] of Object.entries(holder[key])) {
      const aggregation = asObject(given);
      const types = Object.keys(aggregation).filter((type) => type !== "meta" && !NESTING_KEYS.includes(type));
      const options = aggregation[types[0] ?? ""];
      if (types.length !== 1 || typeof options !== "object") {
        const found = types.slice(0, 3).map(named).join(" and ") || "none";
        throw badRequest(`${named(name)} in "${key}" needs one type of aggregation, and has ${found}.`);
      }
      checkOptions(name, asObject(options));
      checkAggregations(aggregation);
    }
  }
}

function checkOptions(name: string, options: JsonObject): void {
  const misplaced = NESTING_KEYS.find((key) => key in options);
  if (misplaced) throw badRequest(`${named(name)} has "${misplaced}" inside its type, and it belongs beside it.`);
  const { interval, fixed_interval, calendar_interval, size } = options;
  if ([interval, fixed_interval, calendar_interval, size].some((value) => /^(?:\$|\{\{)/.test(asString(value) ?? ""))) {
    throw badRequest(`${named(name)} has a variable for its interval or size. Put in its value.`);
  }
}
