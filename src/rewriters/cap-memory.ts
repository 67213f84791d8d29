import { countMemory } from "../estimate/count/count.ts";
import type { Knowledge } from "../estimate/knowledge.ts";
import { TOP } from "../estimate/count/parents.ts";
import type { Sketch } from "../estimate/tree/shapes.ts";
import type { Aggregation, Tree } from "../estimate/tree/tree.ts";
import type { Policy } from "../search/policy.ts";

/** Halves the precision of the largest sketches until they fit, or can go no lower. */
export function capMemory({ roots }: Tree, knowledge: Knowledge, policy: Policy): void {
  for (;;) {
    const lowerable: { node: Aggregation; sketch: Sketch; bytes: number }[] = [];
    const total = countMemory(roots, TOP, knowledge, (node, bytes) => {
      const sketch = node.shape.kind === "metric" ? node.shape.sketch : undefined;
      if (sketch && sketch.precision > sketch.leastPrecision) lowerable.push({ node, sketch, bytes });
    });
    if (total <= policy.memory.max || lowerable.length === 0) return;
    const largest = Math.max(...lowerable.map(({ bytes }) => bytes));
    for (const { node, sketch } of lowerable.filter(({ bytes }) => bytes >= largest / 2)) {
      const precision = Math.max(sketch.leastPrecision, Math.ceil(sketch.precision / 2));
      node.shape = { kind: "metric", sketch: { ...sketch, precision } };
    }
  }
}
