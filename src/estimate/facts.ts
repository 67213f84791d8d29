import { resolveSearch } from "../search/catalog.ts";
import type { Cluster } from "../search/context.ts";
import type { Engine } from "../search/engine.ts";
import type { Json } from "../search/json.ts";
import type { Search } from "../search/search.ts";
import type { Span } from "../search/spans.ts";
import type { Aggregation, Tree } from "./tree/tree.ts";

/** What the cluster said of an aggregation's source, over all the documents that could reach the aggregation. */
export interface FieldFacts {
  distinct: { atLeast: number; atMost: number };
  /** How often a document can be put into a bucket: the values of all documents together, and of any one. */
  values: number;
  valuesPerDocument: number;
  /** Every document has a value. */
  isComplete: boolean;
  span: Span;
  /** The widest span within one index. */
  widestIndex: number;
  /** The aggregation sees exactly the measured documents, all in one parent bucket. */
  isExact: boolean;
}

/** What the cluster said of an aggregation under some of its parent buckets, which all look alike. */
export interface Row {
  parents: number;
  /** Keys that hold a document. */
  keys: number;
  leastKeys: number;
  /** Buckets in the response of a sized aggregation. */
  shown: number;
  /** Of the span that a histogram covers; negative where it covers nothing. */
  width: number;
}

export interface AggregationFacts {
  readonly field?: FieldFacts;
  readonly rows?: Row[];
  /** The same, under the finer buckets that an automatic histogram above it starts from. */
  readonly finerRows?: Row[];
  /** Terms that can pad a parent bucket, at `min_doc_count: 0`. */
  readonly padding?: number;
  /** Keys of a histogram that hold a document, under any parent. */
  readonly occupied?: number;
  /** Distinct keys that the shards send to the coordinating node. */
  readonly candidates?: Json[];
  /** Assumed: a shard meets no more keys than it returns. */
  readonly meetsFewKeys?: boolean;
}

/** What a count depends on, beside the aggregations themselves. */
export interface Facts {
  readonly engine: Engine;
  /** The cluster's own `search.max_buckets`. */
  readonly engineLimit: number;
  /** `Infinity` until known. */
  readonly shards: number;
  readonly aggregations: ReadonlyMap<Aggregation, AggregationFacts>;
}

export type Additions = readonly (readonly [Aggregation, AggregationFacts])[];

const NO_AGGREGATIONS: Facts["aggregations"] = new Map();
const NOTHING_KNOWN: AggregationFacts = {};

/** What is known before anything is measured. */
export function factsOf(search: Search, { engine, maxBuckets, catalog }: Cluster): Facts {
  const shards = catalog && search.body.pit === undefined ? resolveSearch(catalog, search).shards : undefined;
  const engineLimit = maxBuckets ?? engine.defaultMaxBuckets;
  return { engine, engineLimit, shards: shards ?? Infinity, aggregations: NO_AGGREGATIONS };
}

export const factsOn = (node: Aggregation, facts: Facts): AggregationFacts =>
  facts.aggregations.get(node) ?? NOTHING_KNOWN;

export function withFacts(facts: Facts, additions: Additions): Facts {
  const aggregations = new Map(facts.aggregations);
  for (const [node, added] of additions) aggregations.set(node, { ...aggregations.get(node), ...added });
  return { ...facts, aggregations };
}

const LIKELY_SHARDS = 5;

/** For when no measurement is coming: likely values for what would else be unbounded, although it is seldom large. */
export function withAssumptions({ all }: Tree, facts: Facts): Facts {
  const unmeasured = all.filter((node) => node.shape.kind === "sized" && !factsOn(node, facts).field);
  const shards = facts.shards === Infinity ? LIKELY_SHARDS : facts.shards;
  return withFacts(
    { ...facts, shards },
    unmeasured.map((node) => [node, { meetsFewKeys: true }]),
  );
}
