import { MOST_PASSES } from "./auto-dates.ts";
import { countBuckets } from "./count.ts";
import type { Knowledge } from "../knowledge.ts";
import { levelOf } from "./level.ts";
import type { Level } from "./parents.ts";
import { hasBuckets, type Sized } from "../tree/shapes.ts";
import { levelOfPass } from "./sized-level.ts";
import type { Aggregation } from "../tree/tree.ts";

type Nodes = readonly Aggregation[];

const excess = (more: number, less: number): number => (more > less ? more - less : 0);

const returned = (nodes: Nodes, parent: Level, knowledge: Knowledge): number =>
  countBuckets(nodes, parent, "response", knowledge);

/** What the coordinating node counts against its limit beyond the buckets that it returns. */
export const countOverhead = (roots: Nodes, top: Level, knowledge: Knowledge): number =>
  countLasting(roots, top, knowledge) + countPassing(roots, top, knowledge);

/** Whether the engine builds the children of keys that lose. It need not where it can rank the keys without them. */
export const countsLosers = ({ losers, orderedBy }: Sized, { engine }: Knowledge): boolean =>
  losers === "by-engine"
    ? engine.counts !== "winners" || orderedBy.length > 0
    : losers === "one-by-one" || losers === "kept";

/** Stays counted to the end, even under a parent that loses. */
function countLasting(nodes: Nodes, parent: Level, knowledge: Knowledge): number {
  let total = 0;
  for (const node of nodes) {
    const { shape, children } = node;
    if (shape.kind === "metric" || shape.kind === "pipeline" || (shape.kind === "sized" && children.length === 0))
      continue;
    let level = levelOf(node, parent, "response", knowledge);
    if (hasBuckets(shape)) total += level.recounted;
    if (
      (shape.kind === "histogram" && shape.minDocCount === 0) ||
      (shape.kind === "sized" && shape.losers === "merged")
    ) {
      // It builds the children of one empty bucket, whether or not it has a gap to fill.
      total += returned(children, { ...parent, filled: 0, copies: 0, rows: undefined }, knowledge);
    }
    if (shape.kind === "sized" && shape.losers === "merged") {
      const passes = Array.from({ length: MOST_PASSES }, (_, pass) => levelOfPass(node, shape, parent, pass));
      for (const pass of passes) total += returned(children, pass, knowledge);
      level = [level, ...passes].reduce(together);
    } else if (shape.kind === "sized" && countsLosers(shape, knowledge)) {
      const candidates = levelOf(node, parent, "candidates", knowledge);
      if (shape.losers === "kept")
        total += excess(returned(children, candidates, knowledge), returned(children, level, knowledge));
      level = candidates;
    }
    total += countLasting(children, level, knowledge);
  }
  return total;
}

const together = (a: Level, b: Level): Level => ({
  ...a,
  all: a.all + b.all,
  filled: a.filled + b.filled,
  copies: a.copies + b.copies,
});

/** The most that is counted at one moment, and then taken back. */
function countPassing(nodes: Nodes, parent: Level, knowledge: Knowledge): number {
  let most = 0;
  for (const node of nodes) {
    const { shape, children } = node;
    const isPageTooLarge = node.type === "composite" && shape.kind === "sized" && shape.size > knowledge.engineLimit;
    if (children.length === 0 && !isPageTooLarge) continue;
    let level = levelOf(node, parent, "response", knowledge);
    // The engine refuses such a page before it looks at the data.
    let own = isPageTooLarge ? excess(shape.size, level.all) : 0;
    if (shape.kind === "sized" && shape.losers !== "kept" && countsLosers(shape, knowledge)) {
      const withLosers = levelWithLosers(node, shape, level, parent, knowledge);
      // A bucket is counted just before another makes way for it.
      if (knowledge.engine.counts === "winners") own += Math.min(1, excess(withLosers.all, level.all));
      own += excess(returned(children, withLosers, knowledge), returned(children, level, knowledge));
      level = withLosers;
    }
    most = Math.max(most, own + countPassing(children, level, knowledge));
  }
  return most;
}

/** Parents are reduced one after the other, so only one parent's losers are counted at a time. */
function levelWithLosers(node: Aggregation, shape: Sized, kept: Level, parent: Level, knowledge: Knowledge): Level {
  const one: Level = { ...parent, all: Math.min(parent.all, 1), filled: Math.min(parent.filled, 1) };
  const winners = levelOf(node, one, "response", knowledge);
  const candidates = levelOf(node, one, "candidates", knowledge);
  const atOnce = shape.losers === "by-engine" && knowledge.engine.counts === "candidates" ? Infinity : 1;
  const all = kept.all + Math.min(atOnce, excess(candidates.all, winners.all));
  const filled = kept.filled + Math.min(atOnce, excess(candidates.filled, winners.filled));
  return { ...kept, all, filled, copies: Math.min(filled, Math.max(kept.copies, candidates.copies)) };
}
