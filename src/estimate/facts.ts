import type { Json } from "../search/json.ts";
import type { Span } from "../search/spans.ts";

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

export interface Measured {
  field?: FieldFacts;
  rows?: Row[];
  /** The same, under the finer buckets that an automatic histogram above it starts from. */
  finerRows?: Row[];
  /** Terms that can pad a parent bucket, at `min_doc_count: 0`. */
  padding?: number;
  /** Keys of a histogram that hold a document, under any parent. */
  occupied?: number;
  /** Distinct keys that the shards send to the coordinating node. */
  candidates?: Json[];
}
