import { times } from "../search/numbers.ts";
import { intersect, NOTHING, type Span } from "../search/spans.ts";
import { FINEST_PASSES, finerKeys, mergedKeys } from "./auto-dates.ts";
import { filledSpan, mostKeys, widthOf, withinHardBounds } from "./keys.ts";
import type { Knowledge } from "./knowledge.ts";
import type { Row } from "./measured.ts";
import { sumOfLargest } from "./rows.ts";
import { changesDocuments, type Histogram, type Sized, shardSizeOf } from "./shapes.ts";
import type { Aggregation } from "./tree.ts";

/** Upper bounds for the buckets of one aggregation, over all its parents. */
export interface Level {
  all: number;
  /** Those that hold a document. */
  filled: number;
  /** How many of them one document can be in. */
  copies: number;
  /** Counted by the engine a second time. */
  recounted: number;
  /** Which measured rows describe the buckets below. None do, once a cap has made other buckets of these. */
  rows: "rows" | "finerRows" | undefined;
}

export const TOP: Level = { all: 1, filled: 1, copies: 1, recounted: 0, rows: "rows" };

/** Which keys of a sized aggregation: those in the response, sent by all shards, sent by one, or met by one. */
export type Stage = "response" | "candidates" | "shard" | "met";

export function levelOf(node: Aggregation, parent: Level, stage: Stage, knowledge: Knowledge): Level {
  const { shape } = node;
  switch (shape.kind) {
    case "sized":
      return shape.losers === "merged"
        ? mergedLevel(node, shape, parent, stage)
        : sizedLevel(node, shape, parent, stage, knowledge);
    case "histogram":
      return histogramLevel(node, shape, parent, stage, knowledge);
    case "fixed": {
      const filled = times(parent.filled, shape.count);
      const all = shape.showsEmpty ? times(parent.all, shape.count) : filled;
      return { ...parent, all, filled, copies: times(parent.copies, shape.count), recounted: 0 };
    }
    default:
      return shape.kind === "single" && shape.documents === "outer" ? { ...parent, copies: parent.filled } : parent;
  }
}

const UNMEASURED: Row = { parents: 1, keys: Infinity, leastKeys: 0, shown: Infinity, width: Infinity };

function sumOverParents(
  node: Aggregation,
  parent: Level,
  stage: Stage,
  parents: number,
  count: (row: Row) => number,
): number {
  const rows = parent.rows && (node.measured[parent.rows] ?? node.measured.rows);
  // A shard's extra parents lost to the measured ones, so they are seldom larger.
  const rest = stage === "shard" || stage === "met" ? "average" : "largest";
  return rows ? sumOfLargest(rows, parents, rest, count) : times(parents, count(UNMEASURED));
}

/** Each bucket takes `perBucket` of the values that there are. */
function withinValues(
  node: Aggregation,
  parent: Level,
  buckets: number,
  perBucket: number,
): Pick<Level, "filled" | "copies"> {
  const { field } = node.measured;
  const filled = Math.min(
    buckets,
    Math.floor(times(parent.copies, field?.values ?? Infinity) / Math.max(1, perBucket)),
  );
  return { filled, copies: Math.min(filled, times(parent.copies, field?.valuesPerDocument ?? Infinity)) };
}

const ASSUMED_SHARDS = 5;

function keysAt(node: Aggregation, shape: Sized, stage: Stage, { shards, isFinal }: Knowledge): number {
  if (stage === "response") return shape.size;
  const perShard = shardSizeOf(shape);
  if (stage === "shard") return perShard;
  if (stage === "met") return isFinal && !node.measured.field ? perShard : Infinity;
  const sent = perShard * (shards === Infinity && isFinal ? ASSUMED_SHARDS : Math.max(1, shards));
  return Math.min(sent, node.measured.candidates?.length ?? Infinity);
}

function sizedLevel(node: Aggregation, shape: Sized, parent: Level, stage: Stage, knowledge: Knowledge): Level {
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

function mergedLevel(node: Aggregation, shape: Sized, parent: Level, stage: Stage): Level {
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
      finerKeys(shape.size, exactWidth(node, row), field?.widestIndex ?? Infinity)[pass] ?? 0,
    );
  const { filled, copies } = withinValues(
    node,
    parent,
    sumOverParents(node, parent, "response", parent.filled, keys),
    1,
  );
  return { all: filled, filled, copies, recounted: 0, rows: finest === undefined ? rows : "finerRows" };
}

/** Measured rows hold while the keys that it has in this shape are among those that were measured. */
function rowsBelow({ asked, measured }: Aggregation, shape: Sized, parent: Level): Level["rows"] {
  if (shape.keepsWinners || measured.candidates || asked.kind !== "sized") return parent.rows;
  return shape.size === asked.size && shardSizeOf(shape) === shardSizeOf(asked) ? parent.rows : undefined;
}

/** Where a histogram's values lie. A measured span also holds for a field with several values per document. */
export function valueSpan(node: Aggregation, shape: Histogram): Span {
  const { field } = node.measured;
  const span = !field ? shape.span : field.valuesPerDocument > 1 ? field.span : intersect(field.span, shape.span);
  return withinHardBounds(shape, span);
}

/** How wide the values of one parent bucket spread. Inside a histogram of the same field, that is one interval. */
function widthPerParent(node: Aggregation, shape: Histogram): number {
  const { field, script } = shape.source;
  if (script !== undefined || (node.measured.field?.valuesPerDocument ?? 1) > 1) return Infinity;
  let { width } = shape;
  for (let above = node.parent; above; above = above.parent) {
    const outer = above.shape;
    if (changesDocuments(outer)) break;
    if (outer.kind === "histogram" && outer.source.field === field && outer.source.script === undefined) {
      const clockChange = outer.isDate && !outer.zone?.isUniversal ? CLOCK_CHANGE : 0;
      if (outer.source.missing === shape.source.missing) width = Math.min(width, outer.interval.widest + clockChange);
    }
  }
  return width;
}

const CLOCK_CHANGE = 2 * 3_600_000;
const RECOUNTED_BLOCK = 10_000;

function histogramLevel(
  node: Aggregation,
  shape: Histogram,
  parent: Level,
  stage: Stage,
  { engine }: Knowledge,
): Level {
  const isAsAsked = node.asked.kind === "histogram" && node.asked.interval === shape.interval;
  // A wider interval need not be a multiple, so one measured bucket can fall into two.
  const split = isAsAsked ? 1 : 2;
  const values = valueSpan(node, shape);
  const width = widthPerParent(node, shape);
  const distinct = Math.min(
    mostKeys(shape, values, width),
    node.measured.field?.distinct.atMost ?? Infinity,
    split * (node.measured.occupied ?? Infinity),
  );
  const occupied = sumOverParents(node, parent, stage, parent.filled, (row) =>
    Math.min(distinct, split * row.keys, row.width === Infinity ? Infinity : mostKeys(shape, values, row.width)),
  );
  // The engine counts the children of a bucket that `min_doc_count` drops, but not the bucket.
  const isLeaf =
    stage === "response" && node.children.every(({ shape: { kind } }) => kind === "metric" || kind === "pipeline");
  const { filled, copies } = withinValues(node, parent, occupied, isLeaf ? shape.minDocCount : 1);
  const rows = isAsAsked ? parent.rows : undefined;
  // Only the coordinating node fills the gaps.
  if (shape.minDocCount > 0 || stage === "shard" || stage === "met") {
    return { all: filled, filled, copies, recounted: 0, rows };
  }

  const span = filledSpan(shape, values);
  const isExtended = shape.extendedBounds.min !== Infinity || shape.extendedBounds.max !== -Infinity;
  const whenEmpty = mostKeys(shape, filledSpan(shape, NOTHING));
  const shown = (row: Row): number =>
    Math.max(whenEmpty, mostKeys(shape, span, Math.min(row.width, isExtended ? widthOf(span) : width)));
  const emptyParents = parent.all > parent.filled ? parent.all - parent.filled : 0;
  const overParents = (count: (keys: number, row: Row) => number): number =>
    sumOverParents(node, parent, stage, parent.filled, (row) => count(shown(row), row)) +
    times(emptyParents, count(whenEmpty, UNMEASURED));
  const inBlocks = (keys: number, row: Row): number =>
    Math.floor(Math.max(0, keys - (isAsAsked ? row.leastKeys : 0)) / RECOUNTED_BLOCK) * RECOUNTED_BLOCK;
  const all = overParents((keys) => keys);
  const recounted = engine.recountsEmpty && all >= RECOUNTED_BLOCK ? overParents(inBlocks) : 0;
  return { all, filled, copies, recounted, rows };
}
