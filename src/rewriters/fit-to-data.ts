import { usualShardSize } from "../estimate/tree/families/terms.ts";
import type { Sized } from "../estimate/tree/shapes.ts";
import type { Aggregation, Tree } from "../estimate/tree/tree.ts";

/** A smaller size costs the cluster less than the measurement would. */
const WORTH_FITTING = 100;

export const isWorthFitting = (node: Aggregation): node is Aggregation & { shape: Sized } => {
  const { shape } = node;
  return (
    shape.kind === "sized" &&
    shape.sizeKey === "size" &&
    shape.size > WORTH_FITTING &&
    shape.minDocCount > 0 &&
    shape.sources !== undefined &&
    shape.losers !== "kept"
  );
};

/** Leaves room for the values that arrive while a measurement is remembered, so no bucket is lost. */
export function fitToData({ all }: Tree): void {
  for (const node of all.filter(isWorthFitting)) {
    const size = usualShardSize(node.measured.field?.distinct.atMost ?? Infinity);
    if (size < node.shape.size) node.shape = { ...node.shape, size };
  }
}
