import { times } from "../../search/numbers.ts";
import { EVERYTHING, intersect, NOTHING, type Span } from "../../search/spans.ts";
import { CLOCK_CHANGE } from "../../search/zones.ts";
import { type AggregationFacts, factsOn } from "../facts.ts";
import { mostKeys, widthOf, withinHardBounds } from "../tree/keys.ts";
import { changesDocuments, type Histogram } from "../tree/shapes.ts";
import { type Aggregation, shapeOf } from "../tree/tree.ts";
import type { Counting } from "./counting.ts";
import { type Level, type Stage, withinValues } from "./parents.ts";

/**
 * Elasticsearch 8.19 counts a histogram's empty buckets once as it plans them, 10,000 at a time, and again with the
 * rest. So 5 filled and 34,995 empty buckets count as 35,000 + 30,000, and 40,000 empty ones fail a limit of 65,536.
 */
const RECOUNTED_BLOCK = 10_000;

/** Where a histogram's values lie. A measured span also holds for a field with several values per document. */
function valueSpan(shape: Histogram, { span = EVERYTHING, valuesPerDocument = 1 }: AggregationFacts): Span {
  return withinHardBounds(shape, valuesPerDocument > 1 ? span : intersect(span, shape.span));
}

/** The span that gets a bucket for every key, empty or not. */
export function filledSpan(shape: Histogram, known: AggregationFacts, values = valueSpan(shape, known)): Span {
  const bounds = (shape.hasUnreadBounds && known.extendedBounds) || shape.extendedBounds;
  if (values.min > values.max) return bounds;
  return { min: Math.min(values.min, bounds.min), max: Math.max(values.max, bounds.max) };
}

/** How wide the values of one parent bucket spread. Inside a histogram of the same field, that is one interval. */
function widthPerParent(node: Aggregation, shape: Histogram, { facts, shapes }: Counting): number {
  const { field, script } = shape.source;
  if (script !== undefined || (factsOn(node, facts).valuesPerDocument ?? 1) > 1) return Infinity;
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

export function histogramLevel(
  node: Aggregation,
  shape: Histogram,
  parent: Level,
  stage: Stage,
  counting: Counting,
): Level {
  const known = factsOn(node, counting.facts);
  // A wider interval need not be a multiple, so one measured bucket can fall into two.
  const split = node.shape.kind === "histogram" && node.shape.interval === shape.interval ? 1 : 2;
  const values = valueSpan(shape, known);
  const width = widthPerParent(node, shape, counting);
  const occupied = Math.min(times(parent.filled, mostKeys(shape, values, width)), split * (known.occupied ?? Infinity));
  // The engine counts the children of a bucket that `min_doc_count` drops, but not the bucket.
  const isLeaf =
    stage === "response" && node.children.every(({ shape: { kind } }) => kind === "metric" || kind === "pipeline");
  const { filled, copies } = withinValues(known, parent, occupied, isLeaf ? shape.minDocCount : 1);
  // Only the coordinating node fills the gaps.
  if (shape.minDocCount > 0 || stage === "shard" || stage === "met")
    return { all: filled, filled, copies, recounted: 0 };

  const isExtended = shape.extendedBounds.min !== Infinity || shape.extendedBounds.max !== -Infinity;
  const span = filledSpan(shape, known, values);
  const whenEmpty = mostKeys(shape, filledSpan(shape, known, NOTHING));
  const whenFilled = Math.max(whenEmpty, mostKeys(shape, span, isExtended ? widthOf(span) : width));
  const emptyParents = parent.all > parent.filled ? parent.all - parent.filled : 0;
  const all = times(parent.filled, whenFilled) + times(emptyParents, whenEmpty);
  if (!counting.facts.engine.recountsEmpty) return { all, filled, copies, recounted: 0 };
  const recounted = times(parent.filled, inBlocks(whenFilled)) + times(emptyParents, inBlocks(whenEmpty));
  return { all, filled, copies, recounted };
}

const inBlocks = (keys: number): number => Math.floor(keys / RECOUNTED_BLOCK) * RECOUNTED_BLOCK;
