import { times } from "../search/numbers.ts";
import { CENTROID_BYTES } from "./families/metrics.ts";
import type { Knowledge } from "./knowledge.ts";
import { type Level, levelOf } from "./level.ts";
import { hasBuckets, type Sized } from "./shapes.ts";
import type { Aggregation } from "./tree.ts";

type Nodes = readonly Aggregation[];

/** Told each aggregation's own share, and that of its whole subtree. */
export type Tally = (node: Aggregation, own: number, subtree: number, level: Level, parent: Level) => void;

/** Buckets in the response, or in one shard's answer. Children multiply and siblings add. */
export function countBuckets(
  nodes: Nodes,
  parent: Level,
  stage: "response" | "shard",
  knowledge: Knowledge,
  tally?: Tally,
): number {
  let total = 0;
  for (const node of nodes) {
    const level = levelOf(node, parent, stage, knowledge);
    const own = hasBuckets(node.shape)
      ? level.all + (stage === "response" ? times(parent.all, predicted(node)) : 0)
      : 0;
    const subtree = own + countBuckets(node.children, level, stage, knowledge, tally);
    tally?.(node, own, subtree, level, parent);
    total += subtree;
  }
  return total;
}

function predicted({ children }: Aggregation): number {
  let most = 0;
  for (const { shape } of children) if (shape.kind === "pipeline") most += shape.predicts;
  return most;
}

const excess = (more: number, less: number): number => (more > less ? more - less : 0);

/** One bucket with no document, for each parent. */
const emptyBucket = (parent: Level): Level => ({ ...parent, filled: 0, copies: 0, isAsMeasured: false });

interface Overhead {
  /** Stays counted to the end. */
  lasting: number;
  /** The most that is counted at one moment, and taken back. */
  passing: number;
}

/** What the coordinating node counts against its limit beyond the buckets that it returns. */
export function countOverhead(nodes: Nodes, parent: Level, knowledge: Knowledge): Overhead {
  const total = { lasting: 0, passing: 0 };
  const buckets = (under: Nodes, level: Level): number => countBuckets(under, level, "response", knowledge);
  for (const node of nodes) {
    const { shape, children } = node;
    if (shape.kind === "metric" || shape.kind === "pipeline") continue;
    let level = levelOf(node, parent, "response", knowledge);
    let [lasting, passing] = [hasBuckets(shape) ? level.recounted : 0, 0];
    if (shape.kind === "histogram" && shape.minDocCount === 0) {
      // It builds the children of one empty bucket, whether or not it has a gap to fill.
      lasting += buckets(children, emptyBucket(parent));
    } else if (shape.kind === "sized" && children.length > 0) {
      const withLosers = levelWithLosers(node, shape, level, parent, knowledge);
      const losers = withLosers === level ? 0 : excess(buckets(children, withLosers), buckets(children, level));
      if (shape.losers === "kept") lasting += losers;
      else passing += losers;
      level = withLosers;
    } else if (shape.kind === "sized" && node.type === "composite" && shape.size > knowledge.engineLimit) {
      // The engine refuses such a page before it looks at the data.
      passing += excess(shape.size, level.all);
    }
    const inner = countOverhead(children, level, knowledge);
    total.lasting += lasting + inner.lasting;
    total.passing = Math.max(total.passing, passing + inner.passing);
  }
  return total;
}

/** Whether the engine builds the children of keys that lose. It need not where it can rank the keys without them. */
export const countsLosers = ({ losers, orderedBy }: Sized, { engine }: Knowledge): boolean =>
  losers !== "none" && (losers !== "by-engine" || engine.counts !== "winners" || orderedBy.length > 0);

function levelWithLosers(node: Aggregation, shape: Sized, kept: Level, parent: Level, knowledge: Knowledge): Level {
  if (!countsLosers(shape, knowledge)) return kept;
  if (shape.losers === "kept") return levelOf(node, parent, "candidates", knowledge);
  // The others build one loser at a time.
  const buildsAll = shape.losers === "refunded" || knowledge.engine.counts === "candidates";
  // Parents are reduced one after the other, so only one parent's losers are counted at a time.
  const one: Level = { ...parent, all: Math.min(parent.all, 1), filled: Math.min(parent.filled, 1) };
  const winners = levelOf(node, one, "response", knowledge);
  const candidates = levelOf(node, one, "candidates", knowledge);
  const most = buildsAll ? Infinity : 1;
  const all = kept.all + Math.min(most, excess(candidates.all, winners.all));
  const filled = kept.filled + Math.min(most, excess(candidates.filled, winners.filled));
  return { ...kept, all, filled, copies: Math.min(filled, Math.max(kept.copies, candidates.copies)) };
}

/** A growing sketch starts at about this size. */
const EMPTY_DIGEST_BYTES = 1024;

/** Bytes of the sketches that one shard holds while it collects. */
export function countMemory(nodes: Nodes, parent: Level, knowledge: Knowledge, tally?: Tally): number {
  let total = 0;
  for (const node of nodes) {
    const { shape } = node;
    if (shape.kind === "metric" && shape.sketch) {
      const { bytes, precision, grows } = shape.sketch;
      const values = grows ? times(parent.copies, node.measured.field?.values ?? Infinity) : Infinity;
      const own = Math.min(
        times(parent.filled, bytes(precision)),
        parent.filled * EMPTY_DIGEST_BYTES + values * CENTROID_BYTES,
      );
      tally?.(node, own, own, parent, parent);
      total += own;
    }
    for (const child of node.children) {
      if (child.children.length === 0 && !(child.shape.kind === "metric" && child.shape.sketch)) continue;
      const isDeferred = shape.kind === "sized" && !shape.collectsAll && !shape.orderedBy.includes(child.name);
      total += countMemory([child], levelOf(node, parent, isDeferred ? "shard" : "met", knowledge), knowledge, tally);
    }
  }
  return total;
}
