import { times } from "../../search/numbers.ts";
import { histogramLevel } from "./histogram-level.ts";
import type { Knowledge } from "../knowledge.ts";
import type { Level, Stage } from "./parents.ts";
import { mergedLevel, sizedLevel } from "./sized-level.ts";
import type { Aggregation } from "../tree/tree.ts";

export function levelOf(node: Aggregation, parent: Level, stage: Stage, knowledge: Knowledge): Level {
  const { shape } = node;
  switch (shape.kind) {
    case "sized":
      return shape.losers === "merged"
        ? mergedLevel(node, shape, parent, stage)
        : sizedLevel(node, shape, parent, stage, knowledge);
    case "histogram":
      return histogramLevel(node, shape, parent, stage, knowledge);
    case "fixed": {
      const filled = times(parent.filled, shape.count);
      const all = shape.showsEmpty ? times(parent.all, shape.count) : filled;
      return { ...parent, all, filled, copies: times(parent.copies, shape.count), recounted: 0 };
    }
    default:
      return shape.kind === "single" && shape.documents === "outer" ? { ...parent, copies: parent.filled } : parent;
  }
}
