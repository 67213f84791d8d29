import type { Zone } from "luxon";
import type { JsonObject } from "../../search/json.ts";
import { NOTHING, type Span } from "../../search/spans.ts";
import type { Interval } from "./intervals.ts";

/** What an aggregation's parameters say of its cost. Every type comes down to one of these. */
export type Shape = Single | Fixed | Sized | Histogram | Metric | Pipeline;

export interface Single {
  kind: "single";
  /**
   * What it holds of its parent's documents: some of them; a sample, which depends on the parent bucket;
   * others, each reached from one of them at most; or the outer ones, which several of them can lead to.
   */
  documents: "subset" | "sample" | "other" | "outer";
}

/** Buckets that the request lists. */
export interface Fixed {
  kind: "fixed";
  count: number;
  showsEmpty: boolean;
}

/** A bucket for each key that the data holds, up to a size. */
export interface Sized {
  kind: "sized";
  /** The parameter that sets `size`, where there is one. */
  sizeKey: "size" | "buckets" | undefined;
  size: number;
  /** Undefined where the request leaves it to the engine. */
  shardSize: number | undefined;
  /** Undefined for a type with no `shard_size` that could be lowered. */
  defaultShardSize: ((size: number) => number) | undefined;
  /** Keys that a shard returns for each unit of `size`, where there is no `shard_size`. */
  shardFactor: number;
  /**
   * What becomes of the children of keys that lose. The engine decides; or they are counted and taken back one by one;
   * or they stay counted; or they stay counted and are merged into wider buckets; or they are never built.
   */
  droppedCandidates: "by-engine" | "one-by-one" | "kept" | "merged" | "none";
  /** A bound that holds for any data: an `include` list, the cells of a grid. */
  mostKeys: number;
  /** The product of their distinct values bounds the keys. Undefined where nothing of the kind does. */
  sources: JsonObject[] | undefined;
  /** Every distinct value of its one source is a key, up to `size`. */
  isPlain: boolean;
  minDocCount: number;
  /** Names of the children that decide the order, and so are computed for every key. */
  orderedBy: string[];
  /** The keys with the most documents come first. */
  isByCount: boolean;
  /** Computes all its children for every key that a shard meets, not only for the best. */
  collectsAll: boolean;
}

export interface Histogram {
  kind: "histogram";
  interval: Interval;
  /** Undefined for numbers, and for a zone that only the engine knows. */
  zone: Zone | undefined;
  isDate: boolean;
  offset: number;
  source: JsonObject;
  /** Where the query and the ancestors put the values. */
  span: Span;
  /** How wide the values of one parent bucket can spread. */
  width: number;
  /** The span is relative to a `now` that the engine will read a moment after us. */
  isMoving: boolean;
  hardBounds: Span;
  hasHardBounds: boolean;
  /** Either end may be absent: an infinite `min`, or a `max` of minus infinity. */
  extendedBounds: Span;
  /** Only the field's mapping says what they mean, so `extendedBounds` is the widest reading. */
  hasUnreadBounds: boolean;
  minDocCount: number;
}

export interface Sketch {
  /** From the aggregation's parameters to the one that sets the precision. */
  path: string[];
  precision: number;
  /** Below this, a cap would make the result worthless. */
  leastPrecision: number;
  bytes(precision: number): number;
  /** A digest takes its memory as values arrive, and an `hdr` as their range widens. */
  type: "cardinality" | "digest" | "hdr";
}

export interface Metric {
  kind: "metric";
  sketch: Sketch | undefined;
}

export interface Pipeline {
  kind: "pipeline";
  /** Its result changes meaning when its histogram's buckets widen. */
  needsInterval: boolean;
  /** It chooses among its parent's buckets, so they must all be there. */
  selects: boolean;
  /** Buckets that it appends to its histogram. */
  predicts: number;
}

/** Spelled out, since a spread is several times slower and every `terms` comes through here. */
export const sized = (given: Partial<Sized>): Sized => ({
  kind: "sized",
  sizeKey: given.size === Infinity ? undefined : (given.sizeKey ?? "size"),
  size: given.size ?? 10,
  shardSize: given.shardSize,
  defaultShardSize: given.defaultShardSize,
  shardFactor: given.shardFactor ?? 1,
  droppedCandidates: given.droppedCandidates ?? "none",
  mostKeys: given.mostKeys ?? Infinity,
  sources: given.sources,
  isPlain: given.isPlain ?? false,
  minDocCount: given.minDocCount ?? 1,
  orderedBy: given.orderedBy ?? [],
  isByCount: given.isByCount ?? true,
  collectsAll: given.collectsAll ?? true,
});

/** Spelled out for the same reason: a cap tries many intervals. */
export const withInterval = (shape: Histogram, interval: Interval): Histogram => ({
  kind: "histogram",
  interval,
  isDate: shape.isDate,
  zone: shape.zone,
  offset: shape.offset,
  source: shape.source,
  span: shape.span,
  width: shape.width,
  isMoving: shape.isMoving,
  hardBounds: shape.hardBounds,
  hasHardBounds: shape.hasHardBounds,
  extendedBounds: shape.extendedBounds,
  hasUnreadBounds: shape.hasUnreadBounds,
  minDocCount: shape.minDocCount,
});

export function withoutGaps(shape: Histogram): Histogram {
  const copy = withInterval(shape, shape.interval);
  copy.minDocCount = 1;
  copy.extendedBounds = NOTHING;
  copy.hasUnreadBounds = false;
  return copy;
}

/** The engines raise a `shard_size` that is below `size`. */
export const shardSizeOf = (shape: Sized): number =>
  Math.max(shape.size, shape.shardSize ?? shape.defaultShardSize?.(shape.size) ?? shape.size * shape.shardFactor);

export const changesDocuments = (shape: Shape): boolean =>
  shape.kind === "single" && (shape.documents === "other" || shape.documents === "outer");

export const hasBuckets = (shape: Shape): shape is Fixed | Sized | Histogram =>
  shape.kind === "fixed" || shape.kind === "sized" || shape.kind === "histogram";

/** It chooses documents the same way under every bucket above it, so one count under it covers them all. */
export const isChooser = (shape: Shape): boolean => shape.kind === "single" && shape.documents !== "sample";

export const fillsGaps = (shape: Shape): boolean =>
  shape.kind === "histogram" ? shape.minDocCount === 0 : shape.kind === "sized" && shape.droppedCandidates === "merged";

/** Anything but a time range that the caller chose. One outlier may decide how far it reaches. */
export function isOpenEnded(shape: Shape): boolean {
  if (shape.kind !== "histogram" || !shape.isDate) return true;
  return Math.max(shape.span.min, shape.hardBounds.min) === -Infinity && shape.extendedBounds.min === Infinity;
}
