import { resolveSearch } from "../search/catalog.ts";
import type { ClusterFacts } from "../search/context.ts";
import type { Engine } from "../search/engine.ts";
import type { Search } from "../search/search.ts";

/** What a count depends on, beside the aggregations. */
export interface Knowledge {
  engine: Engine;
  /** The cluster's own `search.max_buckets`. */
  engineLimit: number;
  /** `Infinity` until known. */
  shards: number;
  /** No measurement is coming, so take a likely value for what would else be unbounded although it is seldom large. */
  isFinal: boolean;
}

export function knowledgeOf(search: Search, { engine, maxBuckets, catalog }: ClusterFacts): Knowledge {
  const shards = catalog && search.body.pit === undefined ? resolveSearch(catalog, search).shards : undefined;
  return { engine, engineLimit: maxBuckets ?? engine.defaultMaxBuckets, shards: shards ?? Infinity, isFinal: false };
}
