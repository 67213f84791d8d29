import { FINEST_PASSES, finerKeys, mergedKeys } from "./auto-dates.ts";
import { widthOf } from "../tree/keys.ts";
import type { Knowledge } from "../knowledge.ts";
import type { Row } from "../facts.ts";
import { type Level, type Stage, sumOverParents, withinValues } from "./parents.ts";
import { type Sized, shardSizeOf } from "../tree/shapes.ts";
import type { Aggregation } from "../tree/tree.ts";

const ASSUMED_SHARDS = 5;

function keysAt(node: Aggregation, shape: Sized, stage: Stage, { shards, isFinal }: Knowledge): number {
  if (stage === "response") return shape.size;
  const perShard = shardSizeOf(shape);
  if (stage === "shard") return perShard;
  if (stage === "met") return isFinal && !node.measured.field ? perShard : Infinity;
  const sent = perShard * (shards === Infinity && isFinal ? ASSUMED_SHARDS : Math.max(1, shards));
  return Math.min(sent, node.measured.candidates?.length ?? Infinity);
}

export function sizedLevel(node: Aggregation, shape: Sized, parent: Level, stage: Stage, knowledge: Knowledge): Level {
  const most = Math.min(keysAt(node, shape, stage, knowledge), shape.mostKeys);
  const distinct = Math.min(most, node.measured.field?.distinct.atMost ?? Infinity);
  const keys = (row: Row): number => (stage === "response" ? Math.min(row.keys, row.shown) : row.keys);
  const occupied = sumOverParents(node, parent, stage, parent.filled, (row) => Math.min(distinct, keys(row)));
  const { filled, copies } = withinValues(node, parent, occupied, stage === "response" ? shape.minDocCount : 1);
  // Padding comes from documents that the query does not match, so their distinct values do not bound it.
  const isPadded = shape.minDocCount === 0 && stage !== "met";
  const all = isPadded
    ? sumOverParents(node, parent, stage, parent.all, (row) =>
        Math.min(most, row.shown, node.measured.padding ?? Infinity),
      )
    : filled;
  return { all, filled, copies, recounted: 0, rows: rowsBelow(node, shape, parent) };
}

/** A narrower span can give an automatic histogram more buckets, so only one that is known exactly counts. */
function exactWidth({ measured: { field } }: Aggregation, row: Row): number {
  return field?.isExact ? widthOf(field.span) : row.width;
}

export function mergedLevel(node: Aggregation, shape: Sized, parent: Level, stage: Stage): Level {
  if (stage !== "response") return levelOfPass(node, shape, parent, 0);
  const shown = (row: Row): number => Math.min(row.shown, mergedKeys(shape.size, exactWidth(node, row)));
  const all = sumOverParents(node, parent, stage, parent.filled, shown);
  const occupied = sumOverParents(node, parent, stage, parent.filled, (row) => Math.min(shown(row), row.keys));
  return { all, ...withinValues(node, parent, occupied, 1), recounted: 0, rows: rowsBelow(node, shape, parent) };
}

/** The finer buckets of an automatic histogram. Each lies inside a wider one, so those rows bound its children too. */
export function levelOfPass(node: Aggregation, shape: Sized, parent: Level, pass: number): Level {
  const { field, finerRows } = node.measured;
  const rows = rowsBelow(node, shape, parent);
  const finest = pass < FINEST_PASSES && rows ? finerRows?.[0]?.keys : undefined;
  const keys = (row: Row): number =>
    Math.min(
      row.keys,
      finest ?? Infinity,
      finerKeys(shape.size, exactWidth(node, row), field?.isExact ? field.widestIndex : undefined)[pass] ?? 0,
    );
  const { filled, copies } = withinValues(
    node,
    parent,
    sumOverParents(node, parent, "response", parent.filled, keys),
    1,
  );
  return { all: filled, filled, copies, recounted: 0, rows: rows && (finest === undefined ? "wider" : "finer") };
}

/** Measured rows hold while the keys that it has in this shape are among those that were measured. */
function rowsBelow({ asked, measured }: Aggregation, shape: Sized, parent: Level): Level["rows"] {
  if (shape.keepsWinners || measured.candidates || asked.kind !== "sized") return parent.rows;
  return shape.size === asked.size && shardSizeOf(shape) === shardSizeOf(asked) ? parent.rows : undefined;
}
