import { filtered, matching } from "../measure/scope.ts";
import { asList, asObject, isObject, type Json, type JsonObject, stringify } from "../search/json.ts";
import { partOf, type Role, rolesIn } from "../search/roles.ts";
import type { Search } from "../search/search.ts";
import { type Piece, Unsplittable } from "./job.ts";
import { textWithOneNow, withOneNow } from "./one-now.ts";

// A piece is the caller's search with these changes, and no others:
//
// - It has its own aggregations, and its query may be narrowed to their documents.
// - Only the first asks for hits. The guard writes the reply, so none has the parameters about that.
// - `now` is a date, the indices are a point in time, and a shard that fails makes the piece fail.

export interface PieceRequest {
  targets: readonly string[];
  params: Record<string, string>;
  body: JsonObject;
}

/** What all the pieces of a search share. */
export interface Moment {
  now: number;
  pit: JsonObject | undefined;
}

const IN_EVERY_PIECE: Role[] = ["indices", "matches", "scores", "results"];

/** A point in time has these in it already, and the engine refuses them beside one. */
export const OPENING_PARAMS = ["routing", "preference", "expand_wildcards", "ignore_unavailable"];
const NOT_WITH_POINT_IN_TIME = [...OPENING_PARAMS, "allow_no_indices", "ignore_throttled", "ccs_minimize_roundtrips"];

/** Without a seed, each piece would draw other scores. */
const UNSEEDED = /"random_score"\s*:\s*\{(?![^}]*"seed")/;

/** Whether pieces of it would all read the same documents, with the same scores. */
export function isRepeatable(search: Search): boolean {
  if (matching(search) === undefined || rolesIn(search).includes("whole") || UNSEEDED.test(search.text)) return false;
  try {
    at({ now: 0, pit: undefined }, { targets: [], ...partOf(search, [...IN_EVERY_PIECE, "hits"]) });
    return true;
  } catch (error) {
    if (error instanceof Unsplittable) return false;
    throw error;
  }
}

/** The caller's own search, with its hits, and those aggregations that are small. */
export function firstRequest(search: Search, { aggs }: Piece): PieceRequest {
  const { body, params } = partOf(search, [...IN_EVERY_PIECE, "hits"]);
  // That is the order without a sort too. Beside a point in time it would gain a tiebreaker, and lose `max_score`.
  const sort =
    /^\[?(?:"_score"|\{"_score":(?:"desc"|\{"order":"desc"\}|\{\})\})\]?$/.test(stringify(body.sort ?? null)) &&
    body.search_after === undefined
      ? undefined
      : body.sort;
  return { targets: search.targets, params, body: { ...body, sort, aggregations: undefined, aggs } };
}

export function laterRequest(search: Search, { aggs, filters }: Piece): PieceRequest {
  const { body, params } = partOf(search, IN_EVERY_PIECE);
  const request = {
    targets: search.targets,
    params: { ...params, filter_path: "timed_out,pit_id,_clusters,aggregations" },
    body: { ...body, size: 0, track_total_hits: false, aggregations: undefined, aggs },
  };
  return filtered(request, filters);
}

/** The request as it is sent. */
export function at({ now, pit }: Moment, { targets, params, body }: PieceRequest): PieceRequest {
  const sent: PieceRequest = {
    targets,
    params: { ...params, ...(params.q && { q: textWithOneNow(params.q, now) }), allow_partial_search_results: "false" },
    body: asObject(withOneNow(body, now)),
  };
  if (!pit) return sent;
  const rest = Object.entries(sent.params).filter(([name]) => !NOT_WITH_POINT_IN_TIME.includes(name));
  return { targets: [], params: Object.fromEntries(rest), body: { ...sent.body, pit } };
}

/** The first piece's reply, without what the guard's own point in time has changed. `shards` is how many it was opened on. */
export function withoutPointInTime(
  { pit_id: _id, ...reply }: JsonObject,
  { body, params }: Search,
  shards: number | undefined,
): JsonObject {
  const criteria = (sort: Json): number => (isObject(sort) ? Object.keys(sort).length : 1);
  const sorts = asList(body.sort).reduce<number>(
    (sum, sort) => sum + criteria(sort),
    params.get("sort")?.split(",").length ?? 0,
  );
  // Elasticsearch adds a tiebreaker to the sort.
  for (const hit of asList(asObject(reply.hits).hits))
    if (isObject(hit) && Array.isArray(hit.sort)) hit.sort = hit.sort.slice(0, sorts);
  const { total, successful, skipped = 0 } = asObject(reply._shards);
  const unopened = (shards ?? 0) - Number(total);
  if (!(unopened > 0)) return reply;
  const counts = { total: shards, successful: Number(successful) + unopened, skipped: Number(skipped) + unopened };
  return { ...reply, _shards: { ...asObject(reply._shards), ...counts } };
}
