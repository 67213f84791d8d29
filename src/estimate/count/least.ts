import { times } from "../../search/numbers.ts";
import { NOTHING } from "../../search/spans.ts";
import { factsOn } from "../facts.ts";
import { filledSpan, leastKeys } from "../tree/keys.ts";
import { hasBuckets } from "../tree/shapes.ts";
import type { Aggregation } from "../tree/tree.ts";
import { shapeOf } from "../tree/tree.ts";
import type { Counting } from "./counting.ts";

/** Lower bounds for the buckets of one aggregation, over all its parents. */
export interface Floor {
  all: number;
  filled: number;
}

export const TOP_FLOOR: Floor = { all: 1, filled: 0 };

export function floorOf(node: Aggregation, parent: Floor, { facts, shapes }: Counting): Floor {
  const [shape, { field }] = [shapeOf(node, shapes), factsOn(node, facts)];
  const inEachParent = field?.isComplete ? parent.filled : 0;
  switch (shape.kind) {
    case "fixed":
      return { all: shape.showsEmpty ? times(parent.all, shape.count) : 0, filled: 0 };
    case "sized": {
      const filled = !shape.isPlain ? 0 : field?.isExact ? Math.min(shape.size, field.distinct.atLeast) : inEachParent;
      return { all: filled, filled };
    }
    case "histogram": {
      const keepsAll = shape.hardBounds.min === -Infinity && shape.hardBounds.max === Infinity;
      const filled = keepsAll && shape.minDocCount <= 1 ? inEachParent : 0;
      if (shape.minDocCount > 0) return { all: filled, filled };
      const values = keepsAll && field?.isExact ? field.span : NOTHING;
      return { all: Math.max(filled, times(parent.all, leastKeys(shape, filledSpan(shape, values)))), filled };
    }
    default:
      return { all: parent.all, filled: 0 };
  }
}

export function countLeast(nodes: readonly Aggregation[], counting: Counting, parent = TOP_FLOOR): number {
  let total = 0;
  for (const node of nodes) {
    const floor = floorOf(node, parent, counting);
    total += (hasBuckets(node.shape) ? floor.all : 0) + countLeast(node.children, counting, floor);
  }
  return total;
}
