import { countingOf } from "../estimate/count/counting.ts";
import { levelOf } from "../estimate/count/level.ts";
import { countsLosers } from "../estimate/count/overhead.ts";
import { TOP } from "../estimate/count/parents.ts";
import { estimate, fits } from "../estimate/estimate.ts";
import type { Facts, Row } from "../estimate/facts.ts";
import { factsOn, withFacts } from "../estimate/facts.ts";
import { sourceOf } from "../estimate/tree/reader.ts";
import { type Sized, shardSizeOf } from "../estimate/tree/shapes.ts";
import type { Aggregation, Shapes, Tree } from "../estimate/tree/tree.ts";
import { shapeOf } from "../estimate/tree/tree.ts";
import type { Context } from "../search/context.ts";
import { isNumberLiteral } from "../search/json.ts";
import { largestPassing, MAX_INT } from "../search/numbers.ts";
import { costOfProbe } from "./budget.ts";
import { isChooser } from "./fields.ts";
import { leadsToBuckets, type Plan, type Planned, writePlan } from "./plan.ts";
import type { Lesson } from "./probe.ts";
import { type Probe, probeOf, readReply } from "./probe.ts";
import { readRows } from "./rows.ts";

/** Each try estimates a whole measurement. */
const MOST_TRIES = 40;
/** Counts are approximate, so this close to the limit only the buckets themselves can tell. */
const CLOSE_TO_LIMIT = 1.2;

type Draft = Map<Aggregation, Planned>;

/**
 * Measures level by level: runs what is proved to fit, with the next level replaced by its count in each bucket.
 * That sees which parents win, and fields that go together.
 */
export class Levels {
  readonly #tree: Tree;
  readonly #shapes: Shapes;
  readonly #context: Context;
  /** Those that have run with their children counted, and those that have run for their own buckets. */
  readonly #ranAsParents = new Set<Aggregation>();
  readonly #ranAlone = new Set<Aggregation>();

  constructor(tree: Tree, shapes: Shapes, context: Context) {
    this.#tree = tree;
    this.#shapes = shapes;
    this.#context = context;
  }

  /** Runs the parents that have not run yet. Undefined where none of them fits. */
  deeper(facts: Facts): Probe<Lesson> | undefined {
    const plan: Draft = new Map();
    const fresh = this.#tree.all.filter(
      (node) => !isChooser(node) && !this.#ranAsParents.has(node) && node.children.some(needsRows),
    );
    for (const node of fresh.slice(0, MOST_TRIES)) {
      if (this.#add(facts, plan, node, [this.#withLosers(facts, node), shapeOf(node, this.#shapes)]))
        this.#ranAsParents.add(node);
    }
    return this.#probe(plan);
  }

  /** Runs aggregations for their own buckets, where no count stands in for them closely. */
  closer(facts: Facts): Probe<Lesson> | undefined {
    const [tree, { policy }] = [this.#tree, this.#context];
    const isClose = estimate(tree, facts, this.#shapes).cost <= policy.buckets.max * CLOSE_TO_LIMIT;
    const isLoose = ({ shape }: Aggregation): boolean =>
      shape.kind === "sized"
        ? isClose || !shape.isPlain
        : shape.kind === "histogram" && (shape.minDocCount > 0 || facts.engine.recountsEmpty);
    const plan: Draft = new Map();
    for (const node of tree.all.filter((each) => isLoose(each) && !this.#hasRun(each)).slice(0, MOST_TRIES)) {
      if (!hidesKeys(node) && this.#add(facts, plan, node, [shapeOf(node, this.#shapes)])) {
        this.#ranAlone.add(node);
      } else if (plan.size === 0 && this.#addLargest(facts, plan, node)) {
        this.#ranAlone.add(node);
        break;
      }
    }
    return this.#probe(plan);
  }

  #hasRun(node: Aggregation): boolean {
    return this.#ranAsParents.has(node) || this.#ranAlone.has(node);
  }

  /** Adds the aggregation in the first shape that fits, with its ancestors, and the single buckets under it. */
  #add(facts: Facts, plan: Draft, node: Aggregation, shapes: Planned[]): boolean {
    const [tree, { policy, now }] = [this.#tree, this.#context];
    for (const withLosers of [true, false]) {
      const tried = new Map(plan);
      for (let above = node.parent; above && !tried.has(above); above = above.parent) {
        tried.set(above, withLosers ? this.#withLosers(facts, above) : shapeOf(above, this.#shapes));
      }
      for (const single of singlesUnder(node)) tried.set(single, single.shape);
      const fitsAs = (shape: Planned): boolean =>
        fits(costOfProbe(tree, facts, now, writePlan(tree.roots, tried.set(node, shape))), policy);
      if (!shapes.some(fitsAs)) continue;
      for (const [added, shape] of tried) plan.set(added, shape);
      return true;
    }
    return false;
  }

  /** Fewer buckets than the size that it ran at are all that there are. */
  #addLargest(facts: Facts, plan: Draft, node: Aggregation): boolean {
    const shape = shapeOf(node, this.#shapes);
    if (shape.kind !== "sized" || shape.sizeKey !== "size") return false;
    // A lower `shard_size` would understate the counts that `min_doc_count` judges.
    const leastShardSize = shape.minDocCount > 1 ? Math.min(MAX_INT, shardSizeOf(shape)) : 0;
    const at = (size: number): Sized[] => [
      { ...shape, size, shardSize: shape.defaultShardSize && Math.max(size, leastShardSize) },
    ];
    const most = Math.min(hidesKeys(node) ? Infinity : shape.size, this.#context.policy.buckets.max);
    const size = largestPassing(0, most, (tried) => this.#add(facts, new Map(), node, at(tried)));
    return size > 1 && this.#add(facts, plan, node, at(size));
  }

  /** Where the engine counts the children of keys that lose, those keys are measured too. */
  #withLosers(facts: Facts, node: Aggregation): Planned {
    const [shape, measured] = [shapeOf(node, this.#shapes), factsOn(node, facts)];
    if (shape.kind !== "sized" || !shape.defaultShardSize || !countsLosers(shape, facts)) return shape;
    const size = Math.min(levelOf(node, TOP, "candidates", countingOf(facts, this.#shapes)).all, MAX_INT);
    const widened = { ...shape, size: Math.max(size, shape.size), shardSize: Math.max(size, shape.size) };
    // Other keys would have to be written in their field's own format.
    const listed = measured.candidates?.every((key) => typeof key === "string" && !isNumberLiteral(key));
    if (!(listed && size > 0) && node.type !== "significant_terms") return size > shape.size ? widened : shape;
    const { include, exclude } = listed ? { include: measured.candidates, exclude: undefined } : node.params;
    const { size: most, minDocCount } = widened;
    const asTerms = {
      ...sourceOf(node.params),
      include,
      exclude,
      size: most,
      shard_size: most,
      min_doc_count: Math.min(1, minDocCount),
    };
    return { ...widened, asTerms };
  }

  #probe(plan: Plan): Probe<Lesson> | undefined {
    if (plan.size === 0) return undefined;
    const { search, roots } = this.#tree;
    return probeOf(search, writePlan(roots, plan), (reply, drift) => {
      const { aggregations = {} } = readReply(reply);
      const found = [...readRows(roots, [aggregations], plan, this.#shapes, drift)];
      return (facts) => {
        const better = found.filter(([node, rows]) => {
          const known = factsOn(node, facts).rows;
          // A run without the losers says less than one with them, and a count less than the buckets themselves.
          return !known || (parentsIn(rows) >= parentsIn(known) && (plan.has(node) || !this.#hasRun(node)));
        });
        return withFacts(
          facts,
          better.map(([node, rows]) => [node, { rows }]),
        );
      };
    });
  }
}

/** A grid computes its children for every cell, and only a larger size shows how many there are. */
const hidesKeys = ({ shape, children }: Aggregation): boolean =>
  shape.kind === "sized" && shape.sizeKey === "size" && shape.losers === "kept" && children.length > 0;

const parentsIn = (rows: readonly Row[]): number => rows.reduce((sum, { parents }) => sum + parents, 0);

const needsRows = (node: Aggregation): boolean =>
  leadsToBuckets(node) && (node.shape.kind !== "fixed" || node.children.some(needsRows));

const singlesUnder = ({ children }: Aggregation): Aggregation[] =>
  children.flatMap((node) => (node.shape.kind === "single" && needsRows(node) ? [node, ...singlesUnder(node)] : []));
