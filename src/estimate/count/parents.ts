import { times } from "../../search/numbers.ts";
import type { AggregationFacts, Facts, FieldFacts, Row } from "../facts.ts";
import { factsOn } from "../facts.ts";
import type { Aggregation } from "../tree/tree.ts";
import { sumOfLargest } from "./rows.ts";

/** Upper bounds for the buckets of one aggregation, over all its parents. */
export interface Level {
  all: number;
  /** Those that hold a document. */
  filled: number;
  /** How many of them one document can be in. */
  copies: number;
  /** Counted by the engine a second time. */
  recounted: number;
  /**
   * Which measured rows describe the buckets below: their own, those under the finer buckets of an automatic histogram,
   * or those of wider buckets that hold these. None do, once a cap has made other buckets of these.
   */
  rows: "own" | "finer" | "wider" | undefined;
}

export const TOP: Level = { all: 1, filled: 1, copies: 1, recounted: 0, rows: "own" };

/** Which keys of a sized aggregation: those in the response, sent by all shards, sent by one, or met by one. */
export type Stage = "response" | "candidates" | "shard" | "met";

export const UNMEASURED: Row = { parents: 1, keys: Infinity, leastKeys: 0, shown: Infinity, width: Infinity };

function rowsOf({ shape }: Aggregation, measured: AggregationFacts, parent: Level): Row[] | undefined {
  if (parent.rows === undefined) return undefined;
  if (parent.rows === "own") return measured.rows;
  if (parent.rows === "finer" && measured.finerRows) return measured.finerRows;
  // A narrower span can give an automatic histogram more buckets.
  const isAutomatic = shape.kind === "sized" && shape.losers === "merged";
  return isAutomatic ? measured.rows?.map((row) => ({ ...row, shown: Infinity, width: Infinity })) : measured.rows;
}

export function sumOverParents(
  node: Aggregation,
  facts: Facts,
  parent: Level,
  stage: Stage,
  parents: number,
  count: (row: Row) => number,
): number {
  const rows = rowsOf(node, factsOn(node, facts), parent);
  // A shard's extra parents lost to the measured ones, so they are seldom larger.
  const rest = stage === "shard" || stage === "met" ? "average" : "largest";
  return rows ? sumOfLargest(rows, parents, rest, count) : times(parents, count(UNMEASURED));
}

/** Each bucket takes `perBucket` of the values that there are. */
export function withinValues(
  field: FieldFacts | undefined,
  parent: Level,
  buckets: number,
  perBucket: number,
): Pick<Level, "filled" | "copies"> {
  const filled = Math.min(
    buckets,
    Math.floor(times(parent.copies, field?.values ?? Infinity) / Math.max(1, perBucket)),
  );
  return { filled, copies: Math.min(filled, times(parent.copies, field?.valuesPerDocument ?? Infinity)) };
}
