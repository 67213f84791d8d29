import { times } from "../../search/numbers.ts";
import { type Facts, factsOn } from "../facts.ts";
import { type Sized, shardSizeOf } from "../tree/shapes.ts";
import type { Aggregation } from "../tree/tree.ts";
import { type Level, type Stage, withinValues } from "./parents.ts";

/** `auto_date_histogram` collects in a finer unit, and merges up to 30 of those buckets into one. */
const MOST_MERGED = 30;

/** For terms(10) on 5 shards: 10 in the response, 25 from one shard, 125 from all, and any number met by one. */
function keysAt(node: Aggregation, shape: Sized, stage: Stage, facts: Facts): number {
  if (stage === "response") return shape.size;
  if (shape.droppedCandidates === "merged") return MOST_MERGED * shape.size;
  const perShard = shardSizeOf(shape);
  if (stage === "shard") return perShard;
  if (stage === "met") return Math.max(perShard, factsOn(node, facts).likelyKeys ?? Infinity);
  return perShard * Math.max(1, facts.shards);
}

export function sizedLevel(node: Aggregation, shape: Sized, parent: Level, stage: Stage, facts: Facts): Level {
  const known = factsOn(node, facts);
  const most = Math.min(keysAt(node, shape, stage, facts), shape.mostKeys);
  const occupied = Math.min(
    times(parent.filled, Math.min(most, known.distinct ?? Infinity)),
    known.occupied ?? Infinity,
  );
  const { filled, copies } = withinValues(known, parent, occupied, stage === "response" ? shape.minDocCount : 1);
  if (shape.droppedCandidates === "merged") {
    return { all: stage === "response" ? times(parent.filled, most) : filled, filled, copies, recounted: 0 };
  }
  // Padding comes from documents that the query does not match, so their distinct values do not bound it.
  const isPadded = shape.minDocCount === 0 && stage !== "met";
  return { all: isPadded ? times(parent.all, most) : filled, filled, copies, recounted: 0 };
}
