import { times } from "../../search/numbers.ts";
import { intersect, NOTHING, type Span } from "../../search/spans.ts";
import type { Facts, Row } from "../facts.ts";
import { factsOn } from "../facts.ts";
import { filledSpan, mostKeys, widthOf, withinHardBounds } from "../tree/keys.ts";
import { changesDocuments, type Histogram } from "../tree/shapes.ts";
import type { Aggregation } from "../tree/tree.ts";
import { shapeOf } from "../tree/tree.ts";
import type { Counting } from "./counting.ts";
import { type Level, type Stage, sumOverParents, UNMEASURED, withinValues } from "./parents.ts";

/** Where a histogram's values lie. A measured span also holds for a field with several values per document. */
export function valueSpan(node: Aggregation, shape: Histogram, facts: Facts): Span {
  const { field } = factsOn(node, facts);
  const span = !field ? shape.span : field.valuesPerDocument > 1 ? field.span : intersect(field.span, shape.span);
  return withinHardBounds(shape, span);
}

/** How wide the values of one parent bucket spread. Inside a histogram of the same field, that is one interval. */
function widthPerParent(node: Aggregation, shape: Histogram, { facts, shapes }: Counting): number {
  const { field, script } = shape.source;
  if (script !== undefined || (factsOn(node, facts).field?.valuesPerDocument ?? 1) > 1) return Infinity;
  let { width } = shape;
  for (let above = node.parent; above; above = above.parent) {
    const outer = shapeOf(above, shapes);
    if (changesDocuments(outer)) break;
    if (outer.kind === "histogram" && outer.source.field === field && outer.source.script === undefined) {
      const clockChange = outer.isDate && !outer.zone?.isUniversal ? CLOCK_CHANGE : 0;
      if (outer.source.missing === shape.source.missing) width = Math.min(width, outer.interval.widest + clockChange);
    }
  }
  return width;
}

const CLOCK_CHANGE = 2 * 3_600_000;
/**
 * Elasticsearch 8.19 counts a histogram's empty buckets once as it plans them, 10,000 at a time, and again with the
 * rest. So 5 filled and 34,995 empty buckets count as 35,000 + 30,000, and 40,000 empty ones fail a limit of 65,536.
 */
const RECOUNTED_BLOCK = 10_000;

export function histogramLevel(
  node: Aggregation,
  shape: Histogram,
  parent: Level,
  stage: Stage,
  counting: Counting,
): Level {
  const { facts } = counting;
  const measured = factsOn(node, facts);
  const isAsAsked = node.shape.kind === "histogram" && node.shape.interval === shape.interval;
  // A wider interval need not be a multiple, so one measured bucket can fall into two.
  const split = isAsAsked ? 1 : 2;
  const values = valueSpan(node, shape, facts);
  const width = widthPerParent(node, shape, counting);
  const distinct = Math.min(
    mostKeys(shape, values, width),
    measured.field?.distinct.atMost ?? Infinity,
    split * (measured.occupied ?? Infinity),
  );
  const occupied = sumOverParents(node, facts, parent, stage, parent.filled, (row) =>
    Math.min(distinct, split * row.keys, row.width === Infinity ? Infinity : mostKeys(shape, values, row.width)),
  );
  // The engine counts the children of a bucket that `min_doc_count` drops, but not the bucket.
  const isLeaf =
    stage === "response" && node.children.every(({ shape: { kind } }) => kind === "metric" || kind === "pipeline");
  const { filled, copies } = withinValues(measured.field, parent, occupied, isLeaf ? shape.minDocCount : 1);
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
    sumOverParents(node, facts, parent, stage, parent.filled, (row) => count(shown(row), row)) +
    times(emptyParents, count(whenEmpty, UNMEASURED));
  const inBlocks = (keys: number, row: Row): number =>
    Math.floor(Math.max(0, keys - (isAsAsked ? row.leastKeys : 0)) / RECOUNTED_BLOCK) * RECOUNTED_BLOCK;
  const all = overParents((keys) => keys);
  const recounted = facts.engine.recountsEmpty && all >= RECOUNTED_BLOCK ? overParents(inBlocks) : 0;
  return { all, filled, copies, recounted, rows };
}
