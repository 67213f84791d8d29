import { bulk } from "./events.ts";
import { type EngineClient, requestOk } from "./http.ts";

export interface FrozenIndex {
  shards: number;
  /** As the create index API takes them: `{ properties: … }`. */
  mappings: object;
  documents: Iterable<object>;
}

/** Needs Elasticsearch 7.17 or 8.19. The index is in the frozen tier, but on local disk and as fast as any other. */
export async function createFrozenIndex(
  engine: EngineClient,
  name: string,
  { shards, mappings, documents }: FrozenIndex,
): Promise<void> {
  const settings = {
    "index.number_of_shards": shards,
    "index.number_of_replicas": 0,
    "index.store.type": "snapshot",
    "index.store.snapshot.partial": true,
    "index.routing.allocation.include._tier_preference": "data_frozen",
  };
  await requestOk(engine, "PUT", `/${name}`, { settings, mappings });
  await bulk(engine, name, documents);
  await requestOk(engine, "POST", `/${name}/_flush`);
  // A real mount is write-blocked, and the block changes when Elasticsearch tries to skip shards.
  await requestOk(engine, "PUT", `/${name}/_settings`, { "index.blocks.write": true });
}

/** How many query phases the index's shards have run since the engine last started. */
export async function queryPhases(engine: EngineClient, index: string): Promise<number> {
  const stats = await requestOk(engine, "GET", `/${index}/_stats/search`);
  return stats._all.total.search.query_total;
}
