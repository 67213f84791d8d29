import type { AggregationFacts, Facts, Row } from "../facts.ts";
import { factsOn } from "../facts.ts";
import { widthOf } from "../tree/keys.ts";
import { type Sized, shardSizeOf } from "../tree/shapes.ts";
import type { Aggregation } from "../tree/tree.ts";
import { FINEST_PASSES, finerKeys, mergedKeys } from "./auto-dates.ts";
import { type Level, type Stage, sumOverParents, withinValues } from "./parents.ts";

/** For terms(10) on 5 shards: 10 in the response, 25 from one shard, 125 from all, and any number met by one. */
function keysAt(node: Aggregation, shape: Sized, stage: Stage, facts: Facts): number {
  if (stage === "response") return shape.size;
  const perShard = shardSizeOf(shape);
  if (stage === "shard") return perShard;
  if (stage === "met") return factsOn(node, facts).meetsFewKeys ? perShard : Infinity;
  const sent = perShard * Math.max(1, facts.shards);
  return Math.min(sent, factsOn(node, facts).candidates?.length ?? Infinity);
}

export function sizedLevel(node: Aggregation, shape: Sized, parent: Level, stage: Stage, facts: Facts): Level {
  const most = Math.min(keysAt(node, shape, stage, facts), shape.mostKeys);
  const distinct = Math.min(most, factsOn(node, facts).field?.distinct.atMost ?? Infinity);
  const keys = (row: Row): number => (stage === "response" ? Math.min(row.keys, row.shown) : row.keys);
  const occupied = sumOverParents(node, facts, parent, stage, parent.filled, (row) => Math.min(distinct, keys(row)));
  const { filled, copies } = withinValues(
    factsOn(node, facts).field,
    parent,
    occupied,
    stage === "response" ? shape.minDocCount : 1,
  );
  // Padding comes from documents that the query does not match, so their distinct values do not bound it.
  const isPadded = shape.minDocCount === 0 && stage !== "met";
  const all = isPadded
    ? sumOverParents(node, facts, parent, stage, parent.all, (row) =>
        Math.min(most, row.shown, factsOn(node, facts).padding ?? Infinity),
      )
    : filled;
  return { all, filled, copies, recounted: 0, rows: rowsBelow(node, shape, parent, facts) };
}

/** A narrower span can give an automatic histogram more buckets, so only one that is known exactly counts. */
function exactWidth({ field }: AggregationFacts, row: Row): number {
  return field?.isExact ? widthOf(field.span) : row.width;
}

export function mergedLevel(node: Aggregation, shape: Sized, parent: Level, stage: Stage, facts: Facts): Level {
  if (stage !== "response") return levelOfPass(node, shape, parent, 0, facts);
  const shown = (row: Row): number =>
    Math.min(row.shown, mergedKeys(shape.size, exactWidth(factsOn(node, facts), row)));
  const all = sumOverParents(node, facts, parent, stage, parent.filled, shown);
  const occupied = sumOverParents(node, facts, parent, stage, parent.filled, (row) => Math.min(shown(row), row.keys));
  return {
    all,
    ...withinValues(factsOn(node, facts).field, parent, occupied, 1),
    recounted: 0,
    rows: rowsBelow(node, shape, parent, facts),
  };
}

/** The finer buckets of an automatic histogram. Each lies inside a wider one, so those rows bound its children too. */
export function levelOfPass(node: Aggregation, shape: Sized, parent: Level, pass: number, facts: Facts): Level {
  const { field, finerRows } = factsOn(node, facts);
  const rows = rowsBelow(node, shape, parent, facts);
  const finest = pass < FINEST_PASSES && rows ? finerRows?.[0]?.keys : undefined;
  const keys = (row: Row): number =>
    Math.min(
      row.keys,
      finest ?? Infinity,
      finerKeys(shape.size, exactWidth(factsOn(node, facts), row), field?.isExact ? field.widestIndex : undefined)[
        pass
      ] ?? 0,
    );
  const { filled, copies } = withinValues(
    field,
    parent,
    sumOverParents(node, facts, parent, "response", parent.filled, keys),
    1,
  );
  return { all: filled, filled, copies, recounted: 0, rows: rows && (finest === undefined ? "wider" : "finer") };
}

/** Measured rows hold while the keys that it has in this shape are among those that were measured. */
function rowsBelow(node: Aggregation, shape: Sized, parent: Level, facts: Facts): Level["rows"] {
  const asked = node.shape;
  if (shape.keepsWinners || factsOn(node, facts).candidates || asked.kind !== "sized") return parent.rows;
  return shape.size === asked.size && shardSizeOf(shape) === shardSizeOf(asked) ? parent.rows : undefined;
}
