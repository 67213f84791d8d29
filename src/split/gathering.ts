import type { Aggregation } from "../estimate/tree/tree.ts";
import type { JsonObject } from "../search/json.ts";
import type { Job } from "./job.ts";
import { type BucketSort, bucketSortOf, type Compare } from "./order.ts";
import { allBut, weightOf } from "./results.ts";

/** These look at one bucket at a time, so the engine can run them in each piece. */
const WITHIN_A_BUCKET = /^(?:bucket_script|bucket_selector|\w+_bucket)$/;

const sortUnder = ({ children }: Aggregation): Aggregation | undefined =>
  children.find(({ type }) => type === "bucket_sort");

/** Whether each pipeline under it either stays within a bucket, or is a last `bucket_sort` that the guard can follow. */
export function canJoinPipelines(node: Aggregation): boolean {
  const pipelines = node.children.filter(({ shape, type }) => shape.kind === "pipeline" && type !== "rate");
  const last = pipelines.at(-1);
  if (last?.type === "bucket_sort" && bucketSortOf(node, last)) pipelines.pop();
  return pipelines.every(({ type }) => WITHIN_A_BUCKET.test(type));
}

/** Only a term's or a histogram's key is the same in a piece, and is one that the guard can sort by. */
export const readsKeys = ({ children }: Aggregation): boolean =>
  children.some(({ shape, params }) => shape.kind === "pipeline" && JSON.stringify(params).includes('"_key"'));

/** How many of its buckets a `bucket_sort` leaves, of `all`. */
export function keptBySort(node: Aggregation, all: number): number {
  const sort = sortUnder(node);
  const { from = 0, to = Infinity } = (sort && bucketSortOf(node, sort)) ?? {};
  return Math.max(0, Math.min(all, to) - from);
}

/** Collects an aggregation's buckets from its pieces. Under a `bucket_sort` it holds only those that can still win. */
export class Gathering {
  readonly #job: Job;
  readonly #order: Compare | undefined;
  readonly #sort: BucketSort | undefined;
  #buckets: JsonObject[] = [];

  /** Without an `order`, the buckets come in theirs. */
  constructor(node: Aggregation, job: Job, order: Compare | undefined) {
    const sort = sortUnder(node);
    this.#job = job;
    this.#order = order;
    this.#sort = sort && bucketSortOf(node, sort);
  }

  /** `weight` is what they add to the buckets that were counted on the way. */
  add(buckets: JsonObject[], weight = weightOf(buckets)): void {
    for (const bucket of buckets) this.#buckets.push(bucket);
    if (!this.#sort) {
      this.#job.keep(weight);
      return;
    }
    // Which of them stay in the answer is not known until the end.
    this.#job.keep(weight - weightOf(buckets));
    if (this.#buckets.length > 1.25 * this.#sort.to) this.#keepOnly(this.#best());
  }

  joined(): JsonObject[] {
    this.#keepOnly(this.#best().slice(this.#sort?.from));
    if (this.#sort) this.#job.keep(weightOf(this.#buckets));
    return this.#buckets;
  }

  #keepOnly(kept: JsonObject[]): void {
    if (kept.length < this.#buckets.length) this.#job.drop(allBut(this.#buckets, kept));
    this.#buckets = kept;
  }

  #best(): JsonObject[] {
    const ordered = this.#order ? this.#buckets.sort(this.#order) : this.#buckets;
    return this.#sort ? this.#sort.sort(ordered).slice(0, this.#sort.to) : ordered;
  }
}
