import type { Facts } from "../facts.ts";
import type { Shape } from "../tree/shapes.ts";
import type { Aggregation, Shapes } from "../tree/tree.ts";
import type { Level, Stage } from "./parents.ts";

interface CountedLevel {
  shape: Shape;
  parent: Level;
  stage: Stage;
  level: Level;
}

/** The inputs of a count, and the levels that counts with the same facts have worked out. */
export interface Counting {
  readonly facts: Facts;
  readonly shapes: Shapes;
  readonly counted: Map<Aggregation, CountedLevel[]>;
}

export const countingOf = (facts: Facts, shapes: Shapes): Counting => ({ facts, shapes, counted: new Map() });

/** Only the paths through a shape that differs are counted again. */
export const withShapes = ({ facts, counted }: Counting, shapes: Shapes): Counting => ({ facts, shapes, counted });
