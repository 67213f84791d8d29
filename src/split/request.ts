import { filtered, matching } from "../measure/scope.ts";
import { readDate } from "../search/dates.ts";
import { asObject, asString, isObject, type Json, type JsonObject, stringify } from "../search/json.ts";
import type { Search } from "../search/search.ts";
import { dateSpan, endsOf } from "../search/spans.ts";
import { readZone } from "../search/zones.ts";
import { giveUp, type Piece } from "./job.ts";

export interface PieceRequest {
  targets: readonly string[];
  params: Record<string, string>;
  body: string;
}

/** The guard writes the reply, in the form that these ask for. */
const ABOUT_THE_REPLY = [
  "filter_path",
  "format",
  "pretty",
  "source",
  "source_content_type",
  "index",
  "max_concurrent_searches",
];
/** A point in time has these in it already, and the engine refuses them beside one. */
export const OPENING_PARAMS = ["routing", "preference", "expand_wildcards", "ignore_unavailable"];
const NOT_WITH_POINT_IN_TIME = [...OPENING_PARAMS, "allow_no_indices", "ignore_throttled", "ccs_minimize_roundtrips"];

/** A shard that fails must fail the piece, or part of the answer would pass for all of it. */
const WHOLE_OR_NOTHING = { allow_partial_search_results: "false" };

const omitting = (params: Iterable<[string, string]>, names: string[]): Record<string, string> =>
  Object.fromEntries([...params].filter(([name]) => !names.includes(name)));

/** The caller's own search, with its hits, and those aggregations that are small. */
export function firstRequest({ targets, params, body }: Search, { aggs }: Piece, now: number): PieceRequest {
  return {
    targets,
    params: { ...omitting(params, ABOUT_THE_REPLY), ...WHOLE_OR_NOTHING },
    body: stringify(pinned({ ...body, aggregations: undefined, aggs }, now)),
  };
}

export function laterRequest(
  search: Search,
  { aggs, filters }: Piece,
  now: number,
  pit: JsonObject | undefined,
): PieceRequest {
  const scope = filtered(matching(search) ?? giveUp(), filters);
  const typed = [...search.params].filter(([name]) => name === "typed_keys");
  const params = {
    ...scope.params,
    ...Object.fromEntries(typed),
    ...WHOLE_OR_NOTHING,
    filter_path: "timed_out,pit_id,_clusters,aggregations",
  };
  const body = stringify(pinned({ ...scope.body, aggs, ...(pit && { pit }) }, now));
  return pit
    ? { targets: [], params: omitting(Object.entries(params), NOT_WITH_POINT_IN_TIME), body }
    : { targets: scope.targets, params, body };
}

const isRelative = (value: Json | undefined): boolean => asString(value)?.startsWith("now") === true;

/** Each piece would read `now` for itself, so in ranges and bounds it becomes the one instant of the search. */
export function pinned(value: Json, now: number): Json {
  if (Array.isArray(value)) return value.map((item) => pinned(item, now));
  if (!isObject(value)) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, inner]) => {
      if (key === "range" && isObject(inner) && inner.ranges === undefined)
        return [key, Object.fromEntries(Object.entries(inner).map(([field, ends]) => [field, pinnedRange(ends, now)]))];
      if ((key !== "extended_bounds" && key !== "hard_bounds") || !isObject(inner))
        return [key, inner === undefined ? inner : pinned(inner, now)];
      const read = (end: Json | undefined): Json | undefined =>
        isRelative(end) ? (readDate(end, { now, zone: readZone(value.time_zone), prefer: "earliest" }) ?? end) : end;
      return [key, { min: read(inner.min), max: read(inner.max) }];
    }),
  );
}

function pinnedRange(range: Json | undefined, now: number): Json | undefined {
  const { lower, upper } = endsOf(asObject(range));
  const ends = [lower, upper].filter((end) => end !== undefined);
  const { min, max } = dateSpan(asObject(range), now);
  // On a keyword, `now` is a word. There it would have no date math after it.
  const isPlain = ends.some((end) => isRelative(end) && end !== "now") && ends.every(isRelative);
  if (!isPlain || [min, max].filter(Number.isFinite).length < ends.length) return range;
  const { boost, relation, _name } = asObject(range);
  return { gte: lower && min, lte: upper && max, format: "epoch_millis", boost, relation, _name };
}
