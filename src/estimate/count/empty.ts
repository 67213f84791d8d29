import { times } from "../../search/numbers.ts";
import { NOTHING, type Span } from "../../search/spans.ts";
import { factsOn } from "../facts.ts";
import { mostKeys } from "../tree/keys.ts";
import { fillsGaps, type Shape, withoutGaps } from "../tree/shapes.ts";
import { type Aggregation, reshaped, type Shapes, shapeOf, type Tree } from "../tree/tree.ts";
import type { Counting } from "./counting.ts";
import { filledSpan } from "./histogram-level.ts";
import { levelOf } from "./level.ts";
import { type Level, TOP } from "./parents.ts";

/** What aggregations show under a bucket that holds no document. */
function shownWhenEmpty(nodes: readonly Aggregation[], counting: Counting): number {
  let total = 0;
  for (const node of nodes) {
    const shape = shapeOf(node, counting.shapes);
    const below = shownWhenEmpty(node.children, counting);
    if (shape.kind === "single") total += below;
    if (shape.kind === "fixed" && shape.showsEmpty) total += times(shape.count, 1 + below);
    if (shape.kind === "histogram") {
      total += times(mostKeys(shape, filledSpan(shape, factsOn(node, counting.facts), NOTHING)), 1 + below);
    }
  }
  return total;
}

/**
 * Every engine builds the children of an empty bucket once, and lets all the empty buckets share them. So a histogram
 * of 500 empty buckets, over another with `extended_bounds` of 500, counts as 1,000 and returns 250,500.
 */
export function countUncounted(nodes: readonly Aggregation[], counting: Counting, parent: Level = TOP): number {
  let total = 0;
  for (const node of nodes) {
    if (node.children.length === 0) continue;
    const level = levelOf(node, parent, "response", counting);
    if (fillsGaps(shapeOf(node, counting.shapes))) {
      // The histogram's own buckets do count, so the engine stops at its limit.
      total += times(Math.min(level.all, counting.facts.engineLimit), shownWhenEmpty(node.children, counting));
    }
    total += countUncounted(node.children, counting, { ...level, all: level.filled });
  }
  return total;
}

/** From 1970, where a date of 0 lands, to 2070. */
const LIKELY_DATES: Span = { min: 0, max: Date.UTC(2070, 0) };

/**
 * OpenSearch builds all the empty buckets of one histogram before it counts them: 40 years by 10 s are 126 million,
 * and end the node. Elasticsearch 7.17 and later count as they go.
 */
export function longestUnchecked({ all }: Tree, counting: Counting): number {
  if (counting.facts.engine.stopsAtEmpty) return 0;
  const lengths = all.map((node) => {
    const [shape, known] = [shapeOf(node, counting.shapes), factsOn(node, counting.facts)];
    if (shape.kind !== "histogram" || !fillsGaps(shape)) return 0;
    const likely = shape.isDate ? mostKeys(shape, filledSpan(shape, { span: LIKELY_DATES, ...known })) : Infinity;
    const keys = levelOf(node, TOP, "response", counting).all;
    return keys < Infinity ? keys : likely;
  });
  return Math.max(0, ...lengths);
}

/** The shapes in which nothing shows an empty bucket, but for histograms whose pipelines need theirs. */
export function withoutEmpty({ all }: Tree, shapes: Shapes): { shapes: Shapes; changed: Aggregation[] } {
  const changes = all.flatMap((node): [Aggregation, Shape][] => {
    const shape = shapeOf(node, shapes);
    if (shape.kind === "sized" && shape.minDocCount === 0 && !fillsGaps(shape))
      return [[node, { ...shape, minDocCount: 1 }]];
    const needsGaps = node.children.some((child) => child.shape.kind === "pipeline" && !child.shape.selects);
    if (shape.kind !== "histogram" || !fillsGaps(shape) || needsGaps) return [];
    return [[node, withoutGaps(shape)]];
  });
  return { shapes: reshaped(shapes, changes), changed: changes.map(([node]) => node) };
}
