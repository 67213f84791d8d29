import type { Engine } from "../../search/engine.ts";
import { asObject, asString, type Json, type JsonObject, parseDocument, stringify } from "../../search/json.ts";
import { toInteger } from "../../search/numbers.ts";
import type { Search } from "../../search/search.ts";
import { readTargets } from "../../search/targets.ts";
import { MINUTE, SECOND } from "../../search/units.ts";
import { withOneNow } from "../../split/one-now.ts";
import { OPENING_PARAMS } from "../../split/request.ts";
import { type Ask, pathTo } from "./send-probe.ts";

const KEEP_ALIVE = "5m";
/** A piece may wait for its turn for any length of time. */
export const RENEW_EVERY = MINUTE;

/** The pieces go on without a point in time that takes longer than this to open. */
const PATIENCE = 10 * SECOND;

/** One view of the indices for all the pieces of a search. */
export interface PointInTime {
  /** As a search's body takes it. */
  pit: JsonObject;
  /** With those that its filter skipped. Undefined where the engine does not say. */
  shards: number | undefined;
  close(): Promise<void>;
}

/** The query that spares the shards which the search cannot match, where nothing else reads them. */
function indexFilterOf({ params, body, text }: Search, now: number): Json | undefined {
  const readsOtherShards =
    params.has("q") ||
    params.get("search_type") === "dfs_query_then_fetch" ||
    /"(?:runtime_mappings"\s*:\s*\{\s*"|suggest"|global"|significant_\w+"|min_doc_count"\s*:\s*"?0)/.test(text);
  return readsOtherShards || body.query === undefined ? undefined : withOneNow(body.query, now);
}

/** Undefined where the engine has none for this search, or the caller may not open one. */
export async function openPointInTime(
  ask: Ask,
  engine: Engine,
  search: Search,
  now: number,
): Promise<PointInTime | undefined> {
  const { targets, params } = search;
  const filter = engine.pointInTime === "filtered" ? indexFilterOf(search, now) : undefined;
  // Opening one reaches every shard, those of an excluded tier too, unless the engine can filter them.
  const wouldReadTiers = filter === undefined && search.text.includes('"_tier"');
  const isRemote = readTargets(targets).some(({ cluster }) => cluster);
  if (engine.pointInTime === "none" || search.body.pit !== undefined || wouldReadTiers || isRemote) return undefined;

  const isOpenSearch = engine.name === "opensearch";
  const endpoint = isOpenSearch ? "_search/point_in_time" : "_pit";
  const given = new URLSearchParams(
    [...params].filter(([name]) => OPENING_PARAMS.includes(name) && !(isOpenSearch && name === "ignore_unavailable")),
  );
  given.set("keep_alive", KEEP_ALIVE);
  if (isOpenSearch) given.set("allow_partial_pit_creation", "false");
  const path = pathTo(targets.length > 0 ? targets : ["*"], `${endpoint}?${given}`);
  // It is not cancelled when the caller leaves, as its id is needed to close it.
  const reply = await ask({
    method: "POST",
    path,
    signal: AbortSignal.timeout(PATIENCE),
    body: filter === undefined ? undefined : stringify({ index_filter: filter }),
  }).then(
    (text) => parseDocument(text).body,
    () => undefined,
  );
  const id = asString(reply?.id ?? reply?.pit_id);
  if (id === undefined) return undefined;

  const pit = { id, keep_alive: KEEP_ALIVE };
  // One that cannot be renewed fails the next piece, and one that cannot be closed expires by itself.
  const tell = (method: "POST" | "DELETE", to: string, body: object) =>
    ask({ method, path: to, body: JSON.stringify(body), signal: AbortSignal.timeout(PATIENCE) }).catch(() => {});
  const renewal = setInterval(
    () => tell("POST", "/_search", { size: 0, query: { match_none: {} }, pit }),
    RENEW_EVERY,
  ).unref();
  return {
    pit,
    shards: toInteger(asObject(reply?._shards).total),
    async close() {
      clearInterval(renewal);
      await tell("DELETE", `/${endpoint}`, isOpenSearch ? { pit_id: [pit.id] } : { id: pit.id });
    },
  };
}
