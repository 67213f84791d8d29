import { times } from "../../search/numbers.ts";
import type { AggregationFacts } from "../facts.ts";

/** Upper bounds for the buckets of one aggregation, over all its parents. */
export interface Level {
  all: number;
  /** Those that hold a document. */
  filled: number;
  /** How many of them one document can be in. */
  copies: number;
  /** Counted by the engine a second time. */
  recounted: number;
}

export const TOP: Level = { all: 1, filled: 1, copies: 1, recounted: 0 };

/** Which keys of a sized aggregation: those in the response, sent by all shards, sent by one, or met by one. */
export type Stage = "response" | "candidates" | "shard" | "met";

/** No more buckets are filled than there are values, where each takes `perBucket` of them. */
export function withinValues(
  { values = Infinity, valuesPerDocument = Infinity }: AggregationFacts,
  parent: Level,
  buckets: number,
  perBucket: number,
): Pick<Level, "filled" | "copies"> {
  const filled = Math.min(buckets, Math.floor(times(parent.copies, values) / Math.max(1, perBucket)));
  return { filled, copies: Math.min(filled, times(parent.copies, valuesPerDocument)) };
}
