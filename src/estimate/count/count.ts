import { times } from "../../search/numbers.ts";
import { factsOn } from "../facts.ts";
import { CENTROID_BYTES } from "../tree/families/metrics.ts";
import { hasBuckets } from "../tree/shapes.ts";
import { type Aggregation, shapeOf } from "../tree/tree.ts";
import type { Counting } from "./counting.ts";
import { levelOf } from "./level.ts";
import { type Level, TOP } from "./parents.ts";

type Nodes = readonly Aggregation[];

/** Told each aggregation's own share, and that of its whole subtree. */
export type Tally = (node: Aggregation, own: number, subtree: number) => void;

/**
 * Buckets in the response, or in one shard's answer. Children multiply and siblings add: terms(10) > terms(5) is
 * 10 + 10 × 5 = 60 in the response. A shard returns size × 1.5 + 10 at each level, so there it is 25 + 25 × 17 = 450.
 */
export function countBuckets(
  nodes: Nodes,
  parent: Level,
  stage: "response" | "shard",
  counting: Counting,
  tally?: Tally,
): number {
  if (parent.all === 0 && !tally) return 0;
  let total = 0;
  for (const node of nodes) {
    const level = levelOf(node, parent, stage, counting);
    const own = hasBuckets(node.shape)
      ? level.all + (stage === "response" ? times(parent.all, predicted(node)) : 0)
      : 0;
    const subtree = own + countBuckets(node.children, level, stage, counting, tally);
    tally?.(node, own, subtree);
    total += subtree;
  }
  return total;
}

/** The most buckets that each aggregation has in the response, without its children's. */
export function bucketsOfEach(roots: Nodes, counting: Counting): Map<Aggregation, number> {
  const most = new Map<Aggregation, number>();
  countBuckets(roots, TOP, "response", counting, (node, own) => most.set(node, own));
  return most;
}

function predicted({ children }: Aggregation): number {
  let most = 0;
  for (const { shape } of children) if (shape.kind === "pipeline") most += shape.predicts;
  return most;
}

/** A growing sketch starts at about this size. */
export const EMPTY_DIGEST_BYTES = 1024;

/**
 * Bytes of the sketches that one shard holds while it collects. On every engine, terms(user, 10) > cardinality runs
 * the sketch for the 25 terms that the shard returns: 25 × 16 kB. Ordered by that sketch, it must run for every term
 * that the shard meets: with 30,000 users, 30,000 × 16 kB = 470 MB.
 */
export function countMemory(nodes: Nodes, parent: Level, counting: Counting, tally?: Tally): number {
  let total = 0;
  for (const node of nodes) {
    const shape = shapeOf(node, counting.shapes);
    if (shape.kind === "metric" && shape.sketch) {
      const { bytes, precision, type } = shape.sketch;
      const values =
        type === "digest" ? times(parent.copies, factsOn(node, counting.facts).values ?? Infinity) : Infinity;
      const own = Math.min(
        times(parent.filled, bytes(precision)),
        parent.filled * EMPTY_DIGEST_BYTES + values * CENTROID_BYTES,
      );
      tally?.(node, own, own);
      total += own;
    }
    for (const child of node.children) {
      if (child.children.length === 0 && !(child.shape.kind === "metric" && child.shape.sketch)) continue;
      const isDeferred = shape.kind === "sized" && !shape.collectsAll && !shape.orderedBy.includes(child.name);
      total += countMemory([child], levelOf(node, parent, isDeferred ? "shard" : "met", counting), counting, tally);
    }
  }
  return total;
}
