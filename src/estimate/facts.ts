import { resolveSearch } from "../search/catalog.ts";
import type { Cluster } from "../search/context.ts";
import type { Engine } from "../search/engine.ts";
import type { Search } from "../search/search.ts";
import type { Span } from "../search/spans.ts";
import { automataBytes } from "./heap/automata.ts";
import type { Aggregation, Tree } from "./tree/tree.ts";

/** What some of the documents that reach an aggregation hold. All of them hold at least that. */
export interface Seen {
  distinct: number;
  span: Span;
  /** The shards that those documents are on. */
  shards: number;
}

/** Of an aggregation's source. The first five are upper bounds, over all the documents that could reach it. */
export interface AggregationFacts {
  readonly distinct?: number;
  /** How often a document can be put into a bucket: the values of all documents together, and of any one. */
  readonly values?: number;
  readonly valuesPerDocument?: number;
  readonly span?: Span;
  /** Buckets that hold a document, over all its parents. */
  readonly occupied?: number;
  readonly seen?: Seen;
  /** A lower bound on its buckets over all its parents, which holds where no `size` above it drops a key. */
  readonly nested?: number;
  /** As the engine reads them. */
  readonly extendedBounds?: Span;
  /** Assumed: a shard meets this many keys, or as many as it returns. */
  readonly likelyKeys?: number;
  /** That reach it, through the single buckets above it. */
  readonly documents?: number;
  readonly sampled?: Sampled;
}

/** What a sample of the documents holds for one aggregation. These are likely values, and bound nothing. */
export interface Sampled extends Pick<AggregationFacts, "distinct" | "values" | "documents" | "span"> {
  readonly keysPerParent?: number;
  /** Whatever the query. `min_doc_count: 0` gives each of them a bucket. */
  readonly keysInIndex?: number;
  /** Of one hit of a `top_hits`, as the reply would hold it. */
  readonly hitBytes?: number;
}

/** The documents that were looked at to predict the heap: all that match, or a slice of one index. */
export interface Sample {
  readonly documents: number;
  readonly shards: number;
  /** How many times as much the whole search reads. */
  readonly scale: number;
}

/** What a count depends on, beside the aggregations themselves. */
export interface Facts {
  readonly engine: Engine;
  /** The cluster's own `search.max_buckets`. */
  readonly engineLimit: number;
  /** `Infinity` until known. */
  readonly shards: number;
  /** What one shard holds for the patterns in the query. */
  readonly automataBytes: number;
  /** Of one of the search's own hits, with its inner hits. */
  readonly hitBytes?: number | undefined;
  readonly sample?: Sample;
  readonly aggregations: ReadonlyMap<Aggregation, AggregationFacts>;
}

export type Additions = readonly (readonly [Aggregation, AggregationFacts])[];

const NO_AGGREGATIONS: Facts["aggregations"] = new Map();
const NOTHING_KNOWN: AggregationFacts = {};

/** What is known before anything is measured. */
export function factsOf(search: Search, { engine, maxBuckets, catalog }: Cluster): Facts {
  const shards = catalog && search.body.pit === undefined ? resolveSearch(catalog, search).shards : undefined;
  const engineLimit = maxBuckets ?? engine.defaultMaxBuckets;
  return {
    engine,
    engineLimit,
    shards: shards ?? Infinity,
    automataBytes: automataBytes(search),
    aggregations: NO_AGGREGATIONS,
  };
}

export const factsOn = (node: Aggregation, facts: Facts): AggregationFacts =>
  facts.aggregations.get(node) ?? NOTHING_KNOWN;

export function withFacts(facts: Facts, additions: Additions): Facts {
  if (additions.length === 0) return facts;
  const aggregations = new Map(facts.aggregations);
  for (const [node, added] of additions) aggregations.set(node, { ...aggregations.get(node), ...added });
  return { ...facts, aggregations };
}

export const withSampled = (facts: Facts, node: Aggregation, added: Sampled): Facts =>
  withFacts(facts, [[node, { sampled: { ...factsOn(node, facts).sampled, ...added } }]]);

export const LIKELY_SHARDS = 5;
export const LIKELY_PER_SEEN = 4;

/** For when no measurement is coming: likely values for what would else be unbounded, although it is seldom large. */
export function withAssumptions({ all }: Tree, facts: Facts): Facts {
  const assumed: Additions = all
    .filter((node) => node.shape.kind === "sized" && factsOn(node, facts).distinct === undefined)
    .map((node) => [node, { likelyKeys: LIKELY_PER_SEEN * (factsOn(node, facts).seen?.distinct ?? 0) }]);
  return withFacts({ ...facts, shards: facts.shards === Infinity ? LIKELY_SHARDS : facts.shards }, assumed);
}
