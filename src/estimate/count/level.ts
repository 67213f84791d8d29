import { times } from "../../search/numbers.ts";
import type { Shape } from "../tree/shapes.ts";
import { type Aggregation, shapeOf } from "../tree/tree.ts";
import type { Counting } from "./counting.ts";
import { histogramLevel } from "./histogram-level.ts";
import type { Level, Stage } from "./parents.ts";
import { sizedLevel } from "./sized-level.ts";

/** Enough for each stage of one estimate, and for those of the next. */
const KEPT_LEVELS = 12;

/** The same shape under the same parent gives the very same level, so its children find theirs again too. */
export function levelOf(node: Aggregation, parent: Level, stage: Stage, counting: Counting): Level {
  const shape = shapeOf(node, counting.shapes);
  if (shape.kind === "metric" || shape.kind === "pipeline") return parent;
  const counted = counting.counted.get(node) ?? [];
  for (const known of counted) {
    if (known.shape === shape && known.parent === parent && known.stage === stage) return known.level;
  }
  const level = countLevel(node, shape, parent, stage, counting);
  if (counted.push({ shape, parent, stage, level }) > KEPT_LEVELS) counted.shift();
  counting.counted.set(node, counted);
  return level;
}

function countLevel(node: Aggregation, shape: Shape, parent: Level, stage: Stage, counting: Counting): Level {
  switch (shape.kind) {
    case "sized":
      return sizedLevel(node, shape, parent, stage, counting.facts);
    case "histogram":
      return histogramLevel(node, shape, parent, stage, counting);
    case "fixed": {
      const filled = times(parent.filled, shape.count);
      const all = shape.showsEmpty ? times(parent.all, shape.count) : filled;
      return { ...parent, all, filled, copies: times(parent.copies, shape.count), recounted: 0 };
    }
    default:
      return shape.kind === "single" && shape.documents === "outer" ? { ...parent, copies: parent.filled } : parent;
  }
}
