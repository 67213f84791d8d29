import { totalsOf } from "../estimate/estimate.ts";
import type { Knowledge } from "../estimate/knowledge.ts";
import { levelOf, TOP } from "../estimate/level.ts";
import { type Shape, type Sized, shardSizeOf } from "../estimate/shapes.ts";
import { type Aggregation, readTree, type Tree } from "../estimate/tree.ts";
import { firstFinding } from "../guards/guards.ts";
import type { Context } from "../search/context.ts";
import { largestPassing, MAX_INT } from "../search/numbers.ts";
import type { Search } from "../search/search.ts";
import { leadsToBuckets, type Plan, writePlan } from "./plan.ts";
import { type Probe, probeOf, readReply } from "./probe.ts";
import { readRows } from "./rows.ts";

/** Each try estimates a whole measurement. */
const MOST_TRIES = 40;
/** Counts are approximate, so this close to the limit only the buckets themselves can tell. */
const CLOSE_TO_LIMIT = 1.2;

/**
 * Measures level by level: runs what is proved to fit, with the next level replaced by its count in each bucket.
 * That sees which parents win, and fields that go together.
 */
export class Levels {
  readonly #search: Search;
  readonly #tree: Tree;
  readonly #knowledge: Knowledge;
  readonly #context: Context;
  /** Those that have run as the search has them, and those that have run at the largest size that fits. */
  readonly #ran = new Set<Aggregation>();
  readonly #sampled = new Set<Aggregation>();

  constructor(search: Search, tree: Tree, knowledge: Knowledge, context: Context) {
    this.#search = search;
    this.#tree = tree;
    this.#knowledge = knowledge;
    this.#context = context;
  }

  /** Runs the parents that have not run yet. Undefined where none of them fits. */
  deeper(): Probe | undefined {
    const plan = new Map<Aggregation, Shape>();
    const parents = this.#tree.all.filter(({ children }) => children.some(needsRows));
    // What has not run goes first, so that a large sibling does not take the budget in every round.
    const isFresh = (node: Aggregation): boolean => !this.#ran.has(node) && node.shape.kind !== "single";
    for (const node of parents.filter(isFresh).slice(0, MOST_TRIES)) {
      if (this.#add(plan, node, (shape) => [this.#withLosers(node, shape), shape])) this.#ran.add(node);
    }
    return this.#probe(plan);
  }

  /** Runs an aggregation for its own buckets, where no count stands in for them closely. */
  closer(): Probe | undefined {
    const { engine } = this.#knowledge;
    const isClose =
      totalsOf(this.#tree.roots, this.#knowledge).cost <= this.#context.policy.buckets.max * CLOSE_TO_LIMIT;
    const isLoose = ({ shape }: Aggregation): boolean =>
      shape.kind === "sized"
        ? isClose || !shape.isPlain
        : shape.kind === "histogram" && (shape.minDocCount > 0 || engine.recountsEmpty);
    const plan = new Map<Aggregation, Shape>();
    const untried = this.#tree.all.filter((node) => isLoose(node) && !this.#ran.has(node) && !this.#sampled.has(node));
    for (const node of untried.slice(0, MOST_TRIES)) {
      const isAdded = this.#add(plan, node, (shape) => [shape]);
      if (isAdded) this.#sampled.add(node);
      else if (plan.size === 0 && this.#addLargest(plan, node)) {
        this.#sampled.add(node);
        break;
      }
    }
    return this.#probe(plan);
  }

  /** Adds the aggregation in the first shape that fits, with the ancestors that it needs. */
  #add(plan: Map<Aggregation, Shape>, node: Aggregation, shapes: (shape: Shape) => Shape[]): boolean {
    for (const withLosers of [true, false]) {
      const tried = new Map(plan);
      for (let above = node.parent; above && !tried.has(above); above = above.parent) {
        tried.set(above, withLosers ? this.#withLosers(above, above.shape) : above.shape);
      }
      const shape = shapes(node.shape).find((candidate) => this.#fits(tried.set(node, candidate)));
      if (!shape) continue;
      for (const [added, itsShape] of tried) plan.set(added, itsShape);
      return true;
    }
    return false;
  }

  /** Fewer buckets than the size that it ran at are all that there are. */
  #addLargest(plan: Map<Aggregation, Shape>, node: Aggregation): boolean {
    const { shape } = node;
    if (shape.kind !== "sized" || shape.sizeKey !== "size") return false;
    // A lower `shard_size` would understate the counts that `min_doc_count` judges.
    const at = (size: number): Sized => ({
      ...shape,
      size,
      shardSize: !shape.defaultShardSize
        ? undefined
        : shape.minDocCount > 1
          ? Math.min(MAX_INT, shardSizeOf(shape))
          : size,
    });
    const most = Math.min(shape.size, this.#context.policy.buckets.max);
    const size = largestPassing(0, most, (tried) => this.#add(new Map(), node, () => [at(tried)]));
    return size > 1 && this.#add(plan, node, () => [at(size)]);
  }

  /** Where the engine counts the children of keys that lose, those keys are measured too. */
  #withLosers(node: Aggregation, shape: Shape): Shape {
    if (shape.kind !== "sized" || !shape.defaultShardSize) return shape;
    const countsLosers =
      shape.losers !== "by-engine" || shape.orderedBy.length > 0 || this.#knowledge.engine.counts !== "winners";
    const size = Math.min(levelOf(node, TOP, "candidates", this.#knowledge).all, MAX_INT);
    return countsLosers && size > shape.size ? { ...shape, size, shardSize: size } : shape;
  }

  /** A measurement is held to the budget like any search. */
  #fits(plan: Plan): boolean {
    const { roots } = this.#tree;
    const search = {
      ...this.#search,
      body: { ...this.#search.body, aggregations: undefined, aggs: writePlan(roots, plan) },
    };
    const planned = readTree(search, this.#context.now, Infinity).roots;
    shareMeasurements(roots, planned);
    return !firstFinding(totalsOf(planned, this.#knowledge), this.#context.policy);
  }

  #probe(plan: Plan): Probe | undefined {
    if (plan.size === 0) return undefined;
    const { roots } = this.#tree;
    return probeOf(this.#search, writePlan(roots, plan), (reply, drift) => {
      const { aggregations } = readReply(reply, true);
      for (const [node, rows] of readRows(roots, [aggregations ?? {}], plan, drift)) {
        node.measured.rows = node.measured.rows && !plan.has(node) && this.#hasRun(node) ? node.measured.rows : rows;
      }
    });
  }

  #hasRun(node: Aggregation): boolean {
    return this.#ran.has(node) || this.#sampled.has(node);
  }
}

const needsRows = (node: Aggregation): boolean =>
  leadsToBuckets(node) && (node.shape.kind !== "fixed" || node.children.some(needsRows));

function shareMeasurements(from: readonly Aggregation[], to: readonly Aggregation[]): void {
  const byName = new Map(from.map((node) => [node.name, node]));
  for (const node of to) {
    const original = byName.get(node.name);
    if (!original) continue;
    Object.assign(node.measured, original.measured, { candidates: undefined });
    shareMeasurements(original.children, node.children);
  }
}
