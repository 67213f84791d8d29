/** What differs between engines and versions. Each was seen on a real one, but for 7.9 to 7.13, which go by their change history. */
export interface Engine {
  name: "elasticsearch" | "opensearch" | "unknown";
  version: string;
  /** What counts against `search.max_buckets` beside the response. */
  counts: "shard" | "candidates" | "winners";
  /** Counts a histogram's empty buckets a second time, in whole blocks of 10,000. */
  recountsEmpty: boolean;
  /** Counts a histogram's empty buckets while it builds them, so that the limit stops it in time. */
  stopsAtEmpty: boolean;
  /** Gives a histogram, under each of its parents, a list with room for the buckets of all of them. */
  oversizesLists: boolean;
  /** Writes the hits of a reply in chunks, where others build all of it first. */
  streamsHits: boolean;
  defaultMaxBuckets: number;
  /** The `_tier` clause that is safe and skips most: excluding the tiers, naming the others, or none at all. */
  tierClause: "exclude" | "others" | "none";
  /** Elastic Serverless refuses the parameters about shards, and has no cluster or node APIs. */
  isServerless?: boolean;
  /** OpenSearch in compatibility mode, as on Amazon's service. `version` is then the earliest that it can be. */
  hidesVersion?: boolean;
  /** Mapping types in paths, as in `/index/type/_search`. */
  hasTypes: boolean;
  /** `filtered` where a query can keep a point in time off the shards that it cannot match. */
  pointInTime: "none" | "plain" | "filtered";
  major: number;
}

/** Assumes the least, so that no working search breaks on a guess. */
export const UNKNOWN_ENGINE: Engine = {
  name: "unknown",
  version: "0.0.0",
  counts: "winners",
  recountsEmpty: false,
  stopsAtEmpty: false,
  oversizesLists: false,
  streamsHits: true,
  defaultMaxBuckets: 65_535,
  tierClause: "exclude",
  hasTypes: false,
  pointInTime: "none",
  major: 0,
};

/** Reads `elasticsearch@8.19`. A part that is left out means the newest release. */
export function parseEngine(text: string): Engine | undefined {
  const [, name, version, ...parts] =
    /^(elasticsearch|opensearch)@((\d+)(?:\.(\d+))?(?:\.(\d+))?)(?:-[\w.-]+)?$/.exec(text) ?? [];
  if (version === undefined) return undefined;
  const [major = 0, minor = 0, patch = 0] = parts.map((part) => Number(part ?? 999));
  const since = (sinceMajor: number, sinceMinor: number): boolean =>
    major > sinceMajor || (major === sinceMajor && minor >= sinceMinor);
  if (name === "opensearch") {
    return {
      name,
      version,
      major,
      counts: "candidates",
      recountsEmpty: false,
      stopsAtEmpty: false,
      oversizesLists: true,
      streamsHits: false,
      defaultMaxBuckets: 65_535,
      tierClause: "none",
      hasTypes: major < 2,
      pointInTime: since(2, 19) ? "plain" : "none",
    };
  }
  // Elasticsearch 7 skips shards only for a positive filter, and older patches give some indices no tier at all.
  const everyIndexHasTier = major === 7 && since(7, 17) && patch >= 29;
  return {
    name: "elasticsearch",
    version,
    major,
    counts: since(7, 14) ? "winners" : since(7, 9) ? "candidates" : "shard",
    recountsEmpty: since(8, 0),
    stopsAtEmpty: since(7, 17),
    oversizesLists: since(7, 9) && !since(7, 14),
    streamsHits: since(8, 12),
    defaultMaxBuckets: since(7, 13) ? 65_536 : since(7, 9) ? 65_535 : 10_000,
    tierClause: everyIndexHasTier ? "others" : since(7, 13) ? "exclude" : "none",
    hasTypes: major < 8,
    pointInTime: since(8, 12) ? "filtered" : since(7, 10) ? "plain" : "none",
  };
}

/** The default of `max_concurrent_shard_requests`: a node works on this many of a search's shards at once. */
export const SHARDS_AT_ONCE = 5;

export const SHARD_PARAMS = ["pre_filter_shard_size", "max_concurrent_shard_requests"];

export const engineLabel = (engine: Engine): string =>
  engine.name === "unknown" ? "unknown" : `${engine.name}@${engine.version}`;
