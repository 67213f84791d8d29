import { type Facts, factsOn } from "../estimate/facts.ts";
import { usualShardSize } from "../estimate/tree/families/terms.ts";
import type { Shape, Sized } from "../estimate/tree/shapes.ts";
import { reshaped, type Shapes, shapeOf, type Tree } from "../estimate/tree/tree.ts";
import type { Policy } from "../search/policy.ts";

/** A smaller size costs the cluster less than the measurement would. */
const WORTH_FITTING = 100;

export const isWorthFitting = (shape: Shape): shape is Sized =>
  shape.kind === "sized" &&
  shape.sizeKey === "size" &&
  shape.size > WORTH_FITTING &&
  shape.minDocCount > 0 &&
  shape.sources !== undefined &&
  shape.droppedCandidates !== "kept";

/** Leaves room for the values that arrive while a measurement is remembered, so no bucket is lost. */
export function fitToData({ all }: Tree, facts: Facts, shapes: Shapes, policy: Policy): Shapes {
  if (!policy.sizes.fitToData) return shapes;
  const fitted = all.flatMap((node) => {
    const shape = shapeOf(node, shapes);
    const size = usualShardSize(factsOn(node, facts).distinct ?? Infinity);
    return isWorthFitting(shape) && size < shape.size ? [[node, { ...shape, size }] as const] : [];
  });
  return reshaped(shapes, fitted);
}
