import type { Facts } from "../facts.ts";
import { fillsGaps, hasBuckets, type Sized } from "../tree/shapes.ts";
import { type Aggregation, shapeOf } from "../tree/tree.ts";
import { countBuckets } from "./count.ts";
import type { Counting } from "./counting.ts";
import { levelOf } from "./level.ts";
import type { Level } from "./parents.ts";

type Nodes = readonly Aggregation[];

const excess = (more: number, less: number): number => (more > less ? more - less : 0);

const returned = (nodes: Nodes, parent: Level, counting: Counting): number =>
  countBuckets(nodes, parent, "response", counting);

/**
 * What the coordinating node counts against its limit beyond the buckets that it returns. It keeps one running count
 * for the whole search, and fails as soon as that passes the limit. A dropped candidate is a key that some shard sent, and that is
 * not among the `size` best.
 */
export const countOverhead = (roots: Nodes, top: Level, counting: Counting): number =>
  countLasting(roots, top, counting) + countPassing(roots, top, counting);

/**
 * Whether the engine builds the children of keys that lose. It need not where it can rank the keys without them.
 * Take terms(10) > 100 buckets, where the shards send 40 distinct keys. Elasticsearch 7.14 and later pick the ten
 * first, and count 10 + 10 × 100. OpenSearch builds all 40, and reaches 10 + 40 × 100 before it drops the other 30.
 */
const countsDroppedCandidates = ({ droppedCandidates, orderedBy }: Sized, { engine }: Facts): boolean =>
  droppedCandidates === "by-engine"
    ? engine.counts !== "winners" || orderedBy.length > 0
    : droppedCandidates === "one-by-one" || droppedCandidates === "kept";

/**
 * What stays counted to the end, so that siblings add. On every engine:
 *
 * - A geo grid of size 10 whose shards send 40 cells, with 100 buckets in each, keeps the 30 × 100 of the cells that it drops.
 * - A histogram that may have gaps builds the children of one empty bucket: 3 more for a `range` of 3 under it.
 * - An `auto_date_histogram` of 10 over 4 days collects 97 hours, and counts their children twice as it merges them.
 */
function countLasting(nodes: Nodes, parent: Level, counting: Counting): number {
  let total = 0;
  for (const node of nodes) {
    const [shape, { children }] = [shapeOf(node, counting.shapes), node];
    if (shape.kind === "metric" || shape.kind === "pipeline" || (shape.kind === "sized" && children.length === 0))
      continue;
    let level = levelOf(node, parent, "response", counting);
    if (hasBuckets(shape)) total += level.recounted;
    if (fillsGaps(shape)) {
      // It builds the children of one empty bucket, whether or not it has a gap to fill.
      total += returned(children, { all: parent.all, filled: 0, copies: 0, recounted: parent.recounted }, counting);
    }
    if (shape.kind === "sized" && shape.droppedCandidates === "merged") {
      const finer = levelOf(node, parent, "candidates", counting);
      total += 2 * returned(children, finer, counting);
      level = {
        ...level,
        all: level.all + 2 * finer.all,
        filled: level.filled + 2 * finer.filled,
        copies: level.copies + 2 * finer.copies,
      };
    } else if (shape.kind === "sized" && countsDroppedCandidates(shape, counting.facts)) {
      const candidates = levelOf(node, parent, "candidates", counting);
      if (shape.droppedCandidates === "kept")
        total += excess(returned(children, candidates, counting), returned(children, level, counting));
      level = candidates;
    }
    total += countLasting(children, level, counting);
  }
  return total;
}

/**
 * The most that is counted at one moment and then taken back, so that only the largest sibling matters. For
 * terms(10) > 100 buckets, with 30 dropped candidates:
 *
 * - OpenSearch, and Elasticsearch 7.9 to 7.13, hold all the candidates at once: 30 × 100 more.
 * - Later Elasticsearch, where a metric decides the order, and `significant_terms` anywhere, build an eleventh key to
 *   compare it with the tenth: 1 + 100 more.
 */
function countPassing(nodes: Nodes, parent: Level, counting: Counting): number {
  let most = 0;
  for (const node of nodes) {
    const [shape, { children }] = [shapeOf(node, counting.shapes), node];
    const isPageTooLarge =
      node.type === "composite" && shape.kind === "sized" && shape.size > counting.facts.engineLimit;
    if (children.length === 0 && !isPageTooLarge) continue;
    let level = levelOf(node, parent, "response", counting);
    // The engine refuses such a page before it looks at the data.
    let own = isPageTooLarge ? excess(shape.size, level.all) : 0;
    if (
      shape.kind === "sized" &&
      shape.droppedCandidates !== "kept" &&
      countsDroppedCandidates(shape, counting.facts)
    ) {
      const withCandidates = levelWithCandidates(node, shape, level, parent, counting);
      // A bucket is counted just before another makes way for it.
      if (counting.facts.engine.counts === "winners") own += Math.min(1, excess(withCandidates.all, level.all));
      own += excess(returned(children, withCandidates, counting), returned(children, level, counting));
      level = withCandidates;
    }
    most = Math.max(most, own + countPassing(children, level, counting));
  }
  return most;
}

/** Parents are reduced one after the other, so only one parent's candidates are counted at a time. */
function levelWithCandidates(node: Aggregation, shape: Sized, kept: Level, parent: Level, counting: Counting): Level {
  const one: Level = { ...parent, all: Math.min(parent.all, 1), filled: Math.min(parent.filled, 1) };
  const winners = levelOf(node, one, "response", counting);
  const candidates = levelOf(node, one, "candidates", counting);
  const atOnce =
    shape.droppedCandidates === "by-engine" && counting.facts.engine.counts === "candidates" ? Infinity : 1;
  const all = kept.all + Math.min(atOnce, excess(candidates.all, winners.all));
  const filled = kept.filled + Math.min(atOnce, excess(candidates.filled, winners.filled));
  return { ...kept, all, filled, copies: Math.min(filled, Math.max(kept.copies, candidates.copies)) };
}
