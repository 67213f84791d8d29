import type { Counting } from "../estimate/count/counting.ts";
import { valueSpan } from "../estimate/count/histogram-level.ts";
import { levelOf } from "../estimate/count/level.ts";
import { TOP } from "../estimate/count/parents.ts";
import type { Facts } from "../estimate/facts.ts";
import { namesAtStartOf } from "../estimate/tree/families/terms.ts";
import { widen } from "../estimate/tree/intervals.ts";
import { filledSpan, mostKeys } from "../estimate/tree/keys.ts";
import type { Histogram, Shape, Sized } from "../estimate/tree/shapes.ts";
import type { Aggregation, Tree } from "../estimate/tree/tree.ts";
import { shapeOf } from "../estimate/tree/tree.ts";
import { asList, isObject } from "../search/json.ts";
import type { Policy } from "../search/policy.ts";

const LEAST_SIZE = 10;
const LEAST_TIME_BUCKETS = 20;

/** The aggregations that must not shrink, each with the reason. */
export function findLocks({ roots, all }: Tree, policy: Policy): Map<Aggregation, string> {
  const locks = new Map<Aggregation, string>();
  const byName = new Map<readonly Aggregation[], Map<string, Aggregation>>();
  const named = (nodes: readonly Aggregation[], step: string): Aggregation | undefined => {
    const known = byName.get(nodes) ?? new Map(nodes.map((node) => [node.name, node]));
    byName.set(nodes, known);
    return namesAtStartOf(step)
      .map((name) => known.get(name))
      .find(Boolean);
  };

  for (const node of all) {
    const { shape, parent, type } = node;
    if (shape.kind === "pipeline") {
      const reason = `${type} would give another result`;
      if (shape.selects && parent) locks.set(parent, reason);
      for (let above = parent; above && shape.needsInterval; above = above.parent) {
        if (hasInterval(above.shape)) locks.set(above, reason);
      }
      const paths = node.params.buckets_path;
      for (const path of isObject(paths) ? Object.values(paths) : asList(paths)) {
        let nodes: readonly Aggregation[] = parent?.children ?? roots;
        for (const step of String(path).split(">")) {
          const found = named(nodes, step);
          if (!found) break;
          locks.set(found, reason);
          nodes = found.children;
        }
      }
    } else if (type === "composite" && !policy.buckets.shrinkPages) {
      locks.set(node, "a smaller page could lose data unseen (buckets.shrinkPages)");
    } else if (hasInterval(shape) && !policy.buckets.widenIntervals) {
      locks.set(node, "buckets.widenIntervals is off");
    } else if (shape.kind === "histogram" && shape.minDocCount > 1) {
      locks.set(node, "min_doc_count would keep other buckets");
    }
  }
  return locks;
}

const hasInterval = (shape: Shape): boolean =>
  shape.kind === "histogram" || (shape.kind === "sized" && shape.sizeKey === "buckets");

/** By how much an aggregation multiplies its parent's buckets. */
export function factorOf(node: Aggregation, counting: Counting): number {
  const shape = shapeOf(node, counting.shapes);
  if (shape.kind !== "sized") return levelOf(node, TOP, "response", counting).all;
  return node.type === "composite" ? shape.size : Math.min(shape.size, levelOf(node, TOP, "shard", counting).all);
}

const leastSize = (shape: Sized): number => (shape.sizeKey === "buckets" ? LEAST_TIME_BUCKETS : LEAST_SIZE);

/** The next round interval, unless it leaves too few buckets to draw, or nothing bounds them. */
function wider(node: Aggregation, shape: Histogram, facts: Facts): Histogram | undefined {
  const interval = widen(shape.interval, shape.isDate);
  if (!interval) return undefined;
  const widened = { ...shape, interval };
  const keys = mostKeys(widened, filledSpan(shape, valueSpan(node, shape, facts)));
  return keys >= LEAST_TIME_BUCKETS && keys < Infinity ? widened : undefined;
}

/** The aggregation one step smaller: about half the size, or the next round interval. */
export function smaller(node: Aggregation, factor: number, { facts, shapes }: Counting): Shape | undefined {
  const shape = shapeOf(node, shapes);
  if (shape.kind === "histogram") return factor > LEAST_TIME_BUCKETS ? wider(node, shape, facts) : undefined;
  if (shape.kind !== "sized" || !shape.sizeKey || factor <= leastSize(shape)) return undefined;
  return withSize(shape, Math.max(leastSize(shape), Math.ceil(factor / 2)));
}

/** A `shard_size` that was held down to the size follows it. */
export const withSize = (shape: Sized, size: number): Sized => ({
  ...shape,
  size,
  shardSize: shape.shardSize === shape.size && shape.defaultShardSize ? size : shape.shardSize,
});
