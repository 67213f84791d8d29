import type { Engine } from "../../search/engine.ts";
import { asString, type Json, type JsonObject, parseDocument, stringify } from "../../search/json.ts";
import type { Search } from "../../search/search.ts";
import { OPENING_PARAMS } from "../../split/request.ts";
import type { Caller } from "../caller.ts";
import type { Upstream } from "../nodes/upstream.ts";
import { askAs, pathTo } from "./send-probe.ts";

/** Each piece renews it. It must outlast a piece's wait for its turn. */
const KEEP_ALIVE = "10m";

/** One view of the indices for all the pieces of a search. */
export interface PointInTime {
  /** As a search's body takes it. */
  pit: JsonObject;
  close(): Promise<void>;
}

/** Undefined where the engine has none, or the caller may not open one. `query` spares the shards that it cannot match. */
export async function openPointInTime(
  upstream: Upstream,
  caller: Caller,
  engine: Engine,
  { targets, params }: Search,
  query: Json | undefined,
): Promise<PointInTime | undefined> {
  if (engine.pointInTime === "none") return undefined;
  const isOpenSearch = engine.name === "opensearch";
  const endpoint = isOpenSearch ? "_search/point_in_time" : "_pit";
  const given = new URLSearchParams(
    [...params].filter(([name]) => OPENING_PARAMS.includes(name) && !(isOpenSearch && name === "ignore_unavailable")),
  );
  given.set("keep_alive", KEEP_ALIVE);
  if (isOpenSearch) given.set("allow_partial_pit_creation", "false");
  const body =
    engine.pointInTime === "filtered" && query !== undefined ? stringify({ index_filter: query }) : undefined;
  const path = pathTo(targets.length > 0 ? targets : ["*"], `${endpoint}?${given}`);
  // It is not cancelled when the caller leaves: its id is needed to close it.
  const reply = await askAs(caller, upstream, { method: "POST", path, body }).then(
    (text) => parseDocument(text).body,
    () => undefined,
  );
  const id = asString(reply?.id ?? reply?.pit_id);
  if (id === undefined) return undefined;
  const pit = { id, keep_alive: KEEP_ALIVE };
  return {
    pit,
    async close() {
      const closing = JSON.stringify(isOpenSearch ? { pit_id: [pit.id] } : { id: pit.id });
      // One that cannot be closed expires by itself.
      await askAs(caller, upstream, { method: "DELETE", path: `/${endpoint}`, body: closing }).catch(() => {});
    },
  };
}
