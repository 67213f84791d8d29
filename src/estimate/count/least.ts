import { times } from "../../search/numbers.ts";
import { NOTHING, type Span } from "../../search/spans.ts";
import { type AggregationFacts, factsOn } from "../facts.ts";
import { leastKeys } from "../tree/keys.ts";
import { type Histogram, hasBuckets, isChooser, shardSizeOf } from "../tree/shapes.ts";
import { type Aggregation, shapeOf } from "../tree/tree.ts";
import type { Counting } from "./counting.ts";
import { filledSpan } from "./histogram-level.ts";

/** Lower bounds for the buckets of one aggregation, over all its parents. */
export interface Floor {
  all: number;
  /** The one parent holds all the documents that were measured for its children. */
  isWhole: boolean;
  /** No `size` above has dropped a key. */
  keepsAll: boolean;
}

export const TOP_FLOOR: Floor = { all: 1, isWhole: true, keepsAll: true };

/** The fewest buckets of a histogram that fills its gaps, where its values reach over `values`. */
export function leastShown(shape: Histogram, known: AggregationFacts, values: Span): number {
  const isRead = !shape.hasUnreadBounds || known.extendedBounds !== undefined;
  const reached = shape.hasHardBounds ? NOTHING : values;
  return leastKeys(shape, isRead ? filledSpan(shape, known, reached) : reached);
}

export function floorOf(node: Aggregation, parent: Floor, { facts, shapes }: Counting): Floor {
  const [shape, known] = [shapeOf(node, shapes), factsOn(node, facts)];
  if (!hasBuckets(shape)) return isChooser(shape) ? parent : { all: parent.all, isWhole: false, keepsAll: false };
  const seen = parent.isWhole ? known.seen : undefined;
  let all = parent.keepsAll && shape === node.shape ? (known.nested ?? 0) : 0;
  if (shape.kind === "fixed" && shape.showsEmpty) all = times(parent.all, shape.count);
  if (shape.kind === "sized" && shape.isPlain && seen) all = Math.min(shape.size, seen.distinct);
  if (shape.kind === "histogram" && shape.minDocCount === 0) {
    all = Math.max(all, times(parent.all, leastShown(shape, known, seen?.span ?? NOTHING)));
  }
  return { all, isWhole: false, keepsAll: parent.keepsAll };
}

/**
 * Take terms(user, 100000) > terms(status, 5), where a slice holds 40,000 users in 90,000 pairs. If there are 100,000
 * users at most, all of those pairs are in the response: 130,000 buckets. If there are more, the slice's users may all
 * lose, but then the winners alone are 100,000. So that is the lower bound.
 */
export function countLeast(nodes: readonly Aggregation[], counting: Counting, parent = TOP_FLOOR): number {
  let total = 0;
  for (const node of nodes) {
    const shape = shapeOf(node, counting.shapes);
    if (shape.kind === "metric" || shape.kind === "pipeline") continue;
    const floor = floorOf(node, parent, counting);
    const withChildren = (own: Floor): number =>
      (hasBuckets(shape) ? own.all : 0) + countLeast(node.children, counting, own);
    const { distinct = Infinity, seen } = factsOn(node, counting.facts);
    const mayDrop = shape.kind === "sized" && seen && floor.keepsAll && distinct > shape.size;
    const ifFull = mayDrop
      ? withChildren({ ...floor, all: Math.max(floor.all, shape.size), keepsAll: false })
      : Infinity;
    total += Math.min(withChildren(floor), ifFull);
  }
  return total;
}

/** The fullest shard holds at least its share of the distinct values, and returns up to `shard_size` of them. */
export function countLeastOnShard(roots: readonly Aggregation[], { facts, shapes }: Counting): number {
  const onShard = roots.map((node) => {
    const [shape, { seen }] = [shapeOf(node, shapes), factsOn(node, facts)];
    return shape.kind === "sized" && shape.isPlain && seen
      ? Math.min(shardSizeOf(shape), seen.distinct / seen.shards)
      : 0;
  });
  return Math.max(0, ...onShard);
}
