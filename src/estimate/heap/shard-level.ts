import { times } from "../../search/numbers.ts";
import { EVERYTHING, intersect } from "../../search/spans.ts";
import { type Facts, factsOn, LIKELY_PER_SEEN } from "../facts.ts";
import { mostKeys } from "../tree/keys.ts";
import { type Histogram, type Shape, type Sized, shardSizeOf } from "../tree/shapes.ts";
import type { Aggregation } from "../tree/tree.ts";

/**
 * The buckets of one aggregation, over all its parents, on a typical shard. With a sample these are likely numbers.
 * Without one they are the worst that the facts allow, and only tell whether a sample is worth taking.
 */
export interface ShardLevel {
  /** What the shard sends, and how many of those hold a document. */
  sent: number;
  filled: number;
  /** What it holds while it collects, before `shard_size` drops any. */
  collected: number;
  /** How often a document falls into a bucket that it sends. */
  entries: number;
  /** In the joined answer. */
  answered: number;
  /** In the whole sample, before any `size`: its buckets, how often a document falls into one, and those documents. */
  whole: { buckets: number; entries: number; documents: number };
}

export function topLevel({ sample }: Facts): ShardLevel {
  const documents = sample?.documents ?? Infinity;
  const whole = { buckets: 1, entries: documents, documents };
  return { sent: 1, filled: 1, collected: 1, entries: documents / (sample?.shards ?? 1), answered: 1, whole };
}

export function shardLevelOf(node: Aggregation, shape: Shape, parent: ShardLevel, facts: Facts): ShardLevel {
  if (shape.kind === "sized" || shape.kind === "histogram") return keyedLevel(node, shape, parent, facts);
  if (shape.kind !== "fixed") return parent;
  const { count } = shape;
  const { buckets, entries } = parent.whole;
  const filled = Math.min(parent.filled * count, parent.entries);
  return {
    sent: shape.showsEmpty ? times(parent.sent, count) : filled,
    filled,
    collected: times(parent.collected, count),
    entries: parent.entries,
    answered: times(parent.answered, count),
    whole: { ...parent.whole, buckets: Math.min(times(buckets, count), entries) },
  };
}

/** A field that could not be sampled counts as one key, so that no search is refused on a guess. */
function keysOf(node: Aggregation, shape: Sized | Histogram, facts: Facts): number {
  const known = factsOn(node, facts);
  if (shape.kind === "histogram") {
    const span = facts.sample ? known.sampled?.span : (known.span ?? EVERYTHING);
    return span ? mostKeys(shape, intersect(span, shape.span)) : 1;
  }
  const worst = known.distinct ?? (known.seen ? LIKELY_PER_SEEN * known.seen.distinct : Infinity);
  const keys = facts.sample ? (known.sampled?.distinct ?? 1) : worst;
  return Math.min(keys, shape.droppedCandidates === "merged" ? shape.size : shape.mostKeys);
}

/** How many of `cells` get at least one of `entries` that fall at random. */
const occupiedOf = (cells: number, entries: number): number =>
  cells === Infinity || entries === Infinity ? Math.min(cells, entries) : times(cells, -Math.expm1(-entries / cells));

function wholeOf(node: Aggregation, keys: number, { whole }: ShardLevel, facts: Facts): ShardLevel["whole"] {
  const known = factsOn(node, facts);
  const cells = times(whole.buckets, keys);
  if (!facts.sample) {
    const buckets = Math.min(cells, known.occupied ?? Infinity, node.parent ? Infinity : (known.values ?? Infinity));
    return { buckets, entries: Infinity, documents: Infinity };
  }
  const { values = whole.documents, documents = whole.documents, keysPerParent } = known.sampled ?? {};
  const entries = times(whole.entries, values) / Math.max(1, whole.documents);
  const likely =
    keysPerParent === undefined
      ? Math.max(whole.buckets, keys, occupiedOf(cells, entries))
      : whole.buckets * Math.min(keys, keysPerParent);
  return { buckets: Math.min(likely, cells, entries), entries, documents };
}

/**
 * Take terms(host, 1000) on 10 shards, where each of 20,000 hosts has 3 documents. A host is on a given shard with a
 * chance of 1 − 0.9³, so a shard meets 5,420 hosts and sends 1,510.
 */
function keyedLevel(node: Aggregation, shape: Sized | Histogram, parent: ShardLevel, facts: Facts): ShardLevel {
  const keys = keysOf(node, shape, facts);
  const whole = wholeOf(node, keys, parent, facts);
  const isSized = shape.kind === "sized";
  const [size, shardSize] = isSized ? [shape.size, shardSizeOf(shape)] : [Infinity, Infinity];
  let [met, reaching] = [Math.min(whole.buckets, times(parent.filled, keys)), Infinity];
  if (facts.sample && met > 0) {
    const share = parent.entries / parent.whole.entries;
    const { shards } = facts.sample;
    reaching = whole.entries * share;
    const chanceOnShard = 1 - (1 - 1 / shards) ** (whole.entries / whole.buckets);
    met = Math.min(met, whole.buckets * chanceOnShard * share * shards);
  }
  const filled = Math.min(met, times(parent.filled, shardSize));
  const isPadded = isSized && shape.minDocCount === 0 && shape.sizeKey === "size";
  const padding = isPadded ? (factsOn(node, facts).sampled?.keysInIndex ?? (facts.sample ? 0 : Infinity)) : 0;
  // The keys with the most documents hold more than their share, but each of the others holds at least one.
  const kept = (filled / met) ** (isSized && shape.isByCount && node.type !== "composite" ? 1 / 2 : 1);
  const perParent = met === Infinity ? met : met / Math.max(1, parent.filled);
  return {
    sent: isPadded ? Math.max(filled, times(parent.sent, Math.min(padding, shardSize, shape.mostKeys))) : filled,
    filled,
    collected: times(parent.collected, node.type === "composite" ? Math.min(perParent, size) : perParent),
    entries:
      met === 0 ? 0 : facts.sample ? Math.max(filled, Math.min(reaching * kept, reaching - met + filled)) : Infinity,
    answered: Math.max(
      Math.min(whole.buckets, times(parent.answered, Math.min(size, keys))),
      times(parent.answered, Math.min(size, padding)),
    ),
    whole,
  };
}

/** Under `terms`, a shard runs a child only for the keys that it will send, unless the child decides which those are. */
export function asParentOf(child: Aggregation, shape: Shape, level: ShardLevel, parent: ShardLevel): ShardLevel {
  const isDeferred = shape.kind === "sized" && !shape.collectsAll && !shape.orderedBy.includes(child.name);
  if (!isDeferred) return level;
  return { ...level, collected: Math.min(level.collected, times(parent.collected, shardSizeOf(shape))) };
}
