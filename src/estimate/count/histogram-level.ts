import { times } from "../../search/numbers.ts";
import { intersect, NOTHING, type Span } from "../../search/spans.ts";
import { filledSpan, mostKeys, widthOf, withinHardBounds } from "../tree/keys.ts";
import type { Knowledge } from "../knowledge.ts";
import type { Row } from "../facts.ts";
import { type Level, type Stage, sumOverParents, UNMEASURED, withinValues } from "./parents.ts";
import { changesDocuments, type Histogram } from "../tree/shapes.ts";
import type { Aggregation } from "../tree/tree.ts";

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

export function histogramLevel(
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
