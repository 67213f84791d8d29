import { countMemory } from "../estimate/count/count.ts";
import { countingOf, withShapes } from "../estimate/count/counting.ts";
import { TOP } from "../estimate/count/parents.ts";
import { exceedsHeap } from "../estimate/estimate.ts";
import type { Facts } from "../estimate/facts.ts";
import { largestPartOf, peakOf } from "../estimate/heap/peak.ts";
import type { Metric, Sketch } from "../estimate/tree/shapes.ts";
import { type Aggregation, reshaped, type Shapes, shapeOf, type Tree } from "../estimate/tree/tree.ts";
import type { Policy } from "../search/policy.ts";

/** Halves the precision of the largest sketches until they fit, or can go no lower. */
export function capMemory(tree: Tree, facts: Facts, before: Shapes, policy: Policy): Shapes {
  for (let counting = countingOf(facts, before); ; ) {
    const { shapes } = counting;
    const lowerable: { node: Aggregation; sketch: Sketch; bytes: number }[] = [];
    const total = countMemory(tree.roots, TOP, counting, (node, bytes) => {
      const shape = shapeOf(node, shapes);
      const sketch = shape.kind === "metric" ? shape.sketch : undefined;
      if (sketch && sketch.precision > sketch.leastPrecision) lowerable.push({ node, sketch, bytes });
    });
    const fillsNode =
      exceedsHeap(tree, counting, policy.memory.onNode) &&
      largestPartOf(peakOf(tree, facts, shapes))?.cause === "sketches";
    if ((total <= policy.memory.max && !fillsNode) || lowerable.length === 0) return shapes;
    const largest = Math.max(...lowerable.map(({ bytes }) => bytes));
    const heavy = lowerable.filter(({ bytes }) => bytes >= largest / 2);
    counting = withShapes(
      counting,
      reshaped(
        shapes,
        heavy.map(({ node, sketch }) => [node, halved(sketch)]),
      ),
    );
  }
}

const halved = (sketch: Sketch): Metric => ({
  kind: "metric",
  sketch: { ...sketch, precision: Math.max(sketch.leastPrecision, Math.ceil(sketch.precision / 2)) },
});
