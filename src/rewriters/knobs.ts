import type { Counting } from "../estimate/count/counting.ts";
import { filledSpan } from "../estimate/count/histogram-level.ts";
import { levelOf } from "../estimate/count/level.ts";
import { TOP } from "../estimate/count/parents.ts";
import { type Facts, factsOn } from "../estimate/facts.ts";
import { widen } from "../estimate/tree/intervals.ts";
import { mostKeys } from "../estimate/tree/keys.ts";
import { type Histogram, type Shape, type Sized, withInterval } from "../estimate/tree/shapes.ts";
import { type Aggregation, shapeOf } from "../estimate/tree/tree.ts";

const LEAST_SIZE = 10;
const LEAST_TIME_BUCKETS = 20;
/** Below this many buckets, skipping an interval could skip the last that leaves enough. */
const SKIPS_ABOVE = 1000;

/** By how much an aggregation multiplies its parent's buckets. */
export function factorOf(node: Aggregation, counting: Counting): number {
  const shape = shapeOf(node, counting.shapes);
  if (shape.kind !== "sized") return levelOf(node, TOP, "response", counting).all;
  return node.type === "composite" ? shape.size : Math.min(shape.size, levelOf(node, TOP, "shard", counting).all);
}

const leastSize = (shape: Sized): number => (shape.sizeKey === "buckets" ? LEAST_TIME_BUCKETS : LEAST_SIZE);

/** The next round interval of at least `leastWidth`, unless it leaves too few buckets to draw, or nothing bounds them. */
function wider(node: Aggregation, shape: Histogram, facts: Facts, leastWidth: number): Histogram | undefined {
  let interval = widen(shape.interval, shape.isDate);
  if (!interval) return undefined;
  while (interval.widest < leastWidth) {
    const next = widen(interval, shape.isDate);
    if (!next) break;
    interval = next;
  }
  const widened = withInterval(shape, interval);
  const keys = mostKeys(widened, filledSpan(shape, factsOn(node, facts)));
  return keys >= LEAST_TIME_BUCKETS && keys < Infinity ? widened : undefined;
}

/** The aggregation one step smaller: about half the size, or the next round interval that could fit `budget`. */
export function smaller(
  node: Aggregation,
  factor: number,
  { facts, shapes }: Counting,
  budget: number,
): Shape | undefined {
  const shape = shapeOf(node, shapes);
  if (shape.kind === "histogram") {
    const excess = factor < Infinity ? factor / Math.max(budget, SKIPS_ABOVE) : 1;
    return factor > LEAST_TIME_BUCKETS ? wider(node, shape, facts, excess * shape.interval.width) : undefined;
  }
  if (shape.kind !== "sized" || !shape.sizeKey || factor <= leastSize(shape)) return undefined;
  return withSize(shape, Math.max(leastSize(shape), Math.ceil(factor / 2)));
}

/** A `shard_size` that was held down to the size follows it. */
export const withSize = (shape: Sized, size: number): Sized => ({
  ...shape,
  size,
  shardSize: shape.shardSize === shape.size && shape.defaultShardSize ? size : shape.shardSize,
});
