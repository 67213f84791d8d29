import { type Shape, shardSizeOf } from "../estimate/tree/shapes.ts";
import { type Aggregation, AS_ASKED, type Shapes, type Tree } from "../estimate/tree/tree.ts";
import type { Policy } from "../search/policy.ts";
import { findDependencies } from "./locks.ts";

/** Plain ceilings, whatever the data. A size that a pipeline or a paging caller depends on is left alone. */
export function clampSize(tree: Tree, policy: Policy): Shapes {
  const { maxSize, maxShardSize } = policy.sizes;
  if (maxSize === null && maxShardSize === null) return AS_ASKED;
  const locks = findDependencies(tree, policy);
  const shapes = new Map<Aggregation, Shape>();
  for (const node of tree.all) {
    let { shape } = node;
    if (shape.kind !== "sized" || shape.sizeKey !== "size") continue;
    if (maxSize !== null && shape.size > maxSize && !locks.has(node)) shape = { ...shape, size: maxSize };
    const ceiling = Math.max(shape.size, maxShardSize ?? Infinity);
    if (shape.defaultShardSize && shardSizeOf(shape) > ceiling) shape = { ...shape, shardSize: ceiling };
    shapes.set(node, shape);
  }
  return shapes;
}
