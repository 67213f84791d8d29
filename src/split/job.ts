import { type Estimate, estimate } from "../estimate/estimate.ts";
import type { Facts } from "../estimate/facts.ts";
import type { Peak } from "../estimate/heap/peak.ts";
import { bytesUnder } from "../estimate/heap/peak.ts";
import { type Aggregation, definitionOf, type Tree } from "../estimate/tree/tree.ts";
import type { Json, JsonObject } from "../search/json.ts";
import { resultIn } from "./results.ts";

/** One search of a split. The first is the caller's own with fewer aggregations; the others only aggregate. */
export interface Piece {
  aggs: JsonObject;
  /** Its documents are those of the search that also match these. */
  filters: readonly Json[];
}

/** Yields pieces one after another, and is given the `aggregations` of each: undefined where it was too large. */
export type Splitting<Result> = Generator<Piece, Result, JsonObject | undefined>;

/** What the pieces have shown cannot be joined exactly, or within the limit. The search is then capped or rejected. */
export class Unsplittable extends Error {}

/** An aggregation that leads to one bucket. */
export interface Wrapper {
  name: string;
  definition: JsonObject;
  pick(result: JsonObject): JsonObject | undefined;
}

/** The bucket whose aggregations are being worked out. */
export interface Place {
  wrappers: readonly Wrapper[];
  filters: readonly Json[];
  /** A filter on the query would change nothing but the documents of this bucket. */
  mayFilterQuery: boolean;
}

export interface Job {
  tree: Tree;
  facts: Facts;
  /** What one piece should hold, and what it may. */
  pieceBuckets: number;
  mostBuckets: number;
  pieceMemory: number;
  /** Of the whole search, where it was sampled. */
  peak: Peak | undefined;
  /** What the joined answer may hold. */
  answerBuckets: number;
  /** Counts buckets that stay in the answer. Throws `Unsplittable` past the limit. */
  keep(count: number): void;
  /** All that a piece gave counts as held, until it is dropped here. */
  drop(buckets: JsonObject[]): void;
  /** The bucket at `place`, with the results of `nodes` in it. */
  fill(place: Place, nodes: readonly Aggregation[]): Splitting<JsonObject>;
}

/** Runs `aggs` in the bucket at `place`, and gives that bucket. Undefined where the piece was too large. */
export function* run({ wrappers, filters }: Place, aggs: JsonObject): Splitting<JsonObject | undefined> {
  const wrapped = wrappers.reduceRight<JsonObject>(
    (inner, { name, definition }) => ({ [name]: { ...definition, aggs: inner } }),
    aggs,
  );
  const top = yield { aggs: wrapped, filters };
  return top && wrappers.reduce((holder, { name, pick }) => pick(resultIn(holder, name)) ?? giveUp(), top);
}

/**
 * One bucket of `node` with its children, for one that is too large for any piece. `pick` finds it in the aggregation's
 * result. Undefined where a `bucket_selector` drops it.
 */
export function* fillBucket(
  node: Aggregation,
  wrapper: Wrapper,
  place: Place,
  job: Job,
): Splitting<JsonObject | undefined> {
  const dropped = new Unsplittable();
  let isFirst = node.children.some(({ type }) => type === "bucket_selector");
  const pick = (result: JsonObject): JsonObject | undefined => {
    const bucket = wrapper.pick(result);
    // Only the first piece holds the selector.
    if (!bucket && isFirst) throw dropped;
    isFirst = false;
    return bucket;
  };
  try {
    return yield* job.fill(inside(place, { ...wrapper, pick }), childrenInPieces(node));
  } catch (error) {
    if (error === dropped) return undefined;
    throw error;
  }
}

export const selects = ({ children }: Aggregation): boolean =>
  children.some(({ shape }) => shape.kind === "pipeline" && shape.selects);

/** Whether the engine builds buckets in it, or anywhere under it, that the reply does not show. */
export const hidesBuckets = (node: Aggregation): boolean => selects(node) || node.children.some(hidesBuckets);

/** A `bucket_sort` reads across pieces, so the guard applies it. */
export const childrenInPieces = (node: Aggregation): Aggregation[] =>
  node.children.filter(({ type }) => type !== "bucket_sort");

export function giveUp(): never {
  throw new Unsplittable();
}

export const inside = (place: Place, wrapper: Wrapper, mayFilterQuery = false): Place => ({
  ...place,
  wrappers: [...place.wrappers, wrapper],
  mayFilterQuery: place.mayFilterQuery && mayFilterQuery,
});

/** In the query, the engine skips the other documents. A `filter` aggregation only ignores them. */
export const narrowedTo = (place: Place, filter: Json): Place =>
  place.mayFilterQuery
    ? { ...place, filters: [...place.filters, filter] }
    : inside(place, { name: "piece", definition: { filter }, pick: (result) => result });

/** A background set, and the terms that pad a result, come from documents that the query does not match. */
export const readsWholeShards = ({ type, shape }: Aggregation): boolean =>
  type.startsWith("significant_") || (type === "terms" && shape.kind === "sized" && shape.minDocCount === 0);

/** The children that decide the order of its buckets. */
export const rankingOf = ({ shape, children }: Aggregation): Aggregation[] =>
  children.filter(({ name }) => shape.kind === "sized" && shape.orderedBy.includes(name));

export const definitionsOf = (nodes: readonly Aggregation[], tree: Tree): JsonObject =>
  Object.fromEntries(nodes.map((node) => [node.name, definitionOf(node, tree)]));

/** The aggregation with other parameters, and only some of its children. */
export function variantOf(
  node: Aggregation,
  tree: Tree,
  params: JsonObject,
  children: readonly Aggregation[],
): JsonObject {
  const aggs = children.length > 0 ? definitionsOf(children, tree) : undefined;
  return { [node.type]: params, meta: definitionOf(node, tree).meta, aggs };
}

/** Of these aggregations under one bucket. */
export const costOf = (roots: readonly Aggregation[], { tree, facts }: Pick<Job, "tree" | "facts">): Estimate =>
  estimate({ ...tree, roots }, facts);

const answeredOf = (node: Aggregation | undefined, peak: Peak): number =>
  node ? Math.max(1, peak.answered.get(node) ?? answeredOf(node.parent, peak)) : 1;

/** The heap that an aggregation and all under it take on a node: in one bucket of its parent, and for one of its own. */
export function heapOf(node: Aggregation, { peak }: Pick<Job, "peak">): { whole: number; perBucket: number } {
  if (!peak) return { whole: 0, perBucket: 0 };
  const bytes = bytesUnder(peak, [node]);
  return { whole: bytes / answeredOf(node.parent, peak), perBucket: bytes / answeredOf(node, peak) };
}

/** How many of an aggregation's buckets go into a piece. It starts from their upper bound, and follows what they held. */
export class Stride {
  buckets: number;
  readonly #target: number;
  readonly #hidesBuckets: boolean;
  #most: number;

  constructor(node: Aggregation, job: Job) {
    const { cost, memory } = costOf(node.children, job);
    this.#target = job.pieceBuckets;
    this.#hidesBuckets = hidesBuckets(node);
    this.#most = Math.max(
      1,
      Math.floor(Math.min(job.pieceBuckets, job.pieceMemory / Math.max(memory, heapOf(node, job).perBucket))),
    );
    this.buckets = Math.max(1, Math.min(this.#most, Math.floor(job.pieceBuckets / (1 + cost))));
  }

  /** `tried` buckets came to `weight` with their children. */
  fitted(tried: number, weight: number): void {
    // What a selector drops was built too.
    if (this.#hidesBuckets) return;
    this.buckets = Math.max(
      1,
      Math.min(this.#most, 8 * this.buckets, Math.floor((tried * this.#target) / Math.max(1, weight))),
    );
  }

  /** The engine counts what the reply does not show, so the stride never grows back. */
  failed(tried: number): void {
    this.buckets = this.#most = Math.max(1, Math.floor(tried / 3));
  }
}
