import { countBuckets } from "../estimate/count/count.ts";
import { overBudgetIn } from "../estimate/estimate.ts";
import { factorOf, findLocks, smaller, withSize } from "./knobs.ts";
import type { Knowledge } from "../estimate/knowledge.ts";
import { TOP } from "../estimate/count/parents.ts";
import { type Shape, type Sized, shardSizeOf } from "../estimate/tree/shapes.ts";
import type { Aggregation, Tree } from "../estimate/tree/tree.ts";
import { largestPassing } from "../search/numbers.ts";
import type { Policy } from "../search/policy.ts";

type Fits = () => boolean;
/** Each aggregation that has shrunk, with the shapes that it had on the way. */
type Steps = Map<Aggregation, Shape[]>;

/** Past these, a search of thousands of aggregations would hold up every other request. */
const MOST_CAREFUL_STEPS = 100;
const MOST_SINGLE_TRIES = 16;

/**
 * Shrinks the search by least harm until it fits, then gives back what it can.
 * Where nothing fits, the shapes end up at their smallest.
 */
export function capBuckets(tree: Tree, knowledge: Knowledge, policy: Policy): void {
  const fits: Fits = () => !overBudgetIn(tree, knowledge, policy);
  if (fits()) return;
  const before = new Map(tree.all.map((node) => [node, node.shape]));
  const tightened = tree.all.filter(holdShardSizeDown);
  const steps = shrink(tree, knowledge, policy);
  if (!steps) return;
  giveBackFactors(steps, before, fits);
  giveBackShardSizes(tightened, before, fits);
}

function holdShardSizeDown(node: Aggregation): boolean {
  const { shape } = node;
  if (shape.kind !== "sized" || !shape.defaultShardSize) return false;
  node.shape = { ...shape, shardSize: shape.size };
  return true;
}

/** Takes the largest factor of the heaviest paths one step down, again and again. Undefined where nothing fits. */
function shrink(tree: Tree, knowledge: Knowledge, policy: Policy): Steps | undefined {
  const locks = findLocks(tree, policy);
  const steps: Steps = new Map();
  for (let step = 0; ; step++) {
    const stage = overBudgetIn(tree, knowledge, policy);
    if (!stage) return steps;
    const knobs: { node: Aggregation; weight: number; factor: number; next: Shape }[] = [];
    countBuckets(tree.roots, TOP, stage, knowledge, (node, _own, weight) => {
      const factor = factorOf(node, knowledge);
      const next = locks.has(node) ? undefined : smaller(node, factor);
      if (next) knobs.push({ node, weight, factor, next });
    });
    if (knobs.length === 0) return undefined;
    const heaviest = Math.max(...knobs.map(({ weight }) => weight));
    const heavy = knobs.filter(({ weight }) => weight >= heaviest / 2);
    const largest = Math.max(...heavy.map(({ factor }) => factor));
    const chosen = step < MOST_CAREFUL_STEPS ? heavy.filter(({ factor }) => factor >= largest * 0.9) : knobs;
    for (const { node, next } of chosen) {
      steps.set(node, [...(steps.get(node) ?? []), node.shape]);
      node.shape = next;
    }
  }
}

function attempt(changes: readonly (readonly [Aggregation, Shape])[], fits: Fits): boolean {
  const undo = changes.map(([node]) => [node, node.shape] as const);
  for (const [node, shape] of changes) node.shape = shape;
  if (fits()) return true;
  for (const [node, shape] of undo) node.shape = shape;
  return false;
}

const sizedOnly = (nodes: readonly Aggregation[], before: Map<Aggregation, Shape>) =>
  nodes.flatMap((node) => {
    const was = before.get(node);
    return node.shape.kind === "sized" && was?.kind === "sized" ? [{ node, shape: node.shape, was }] : [];
  });

/** Raises a number of each aggregation together, by the largest ratio that fits. */
function raiseTogether(
  knobs: { node: Aggregation; from: number; to: number; shapeWith(value: number): Sized }[],
  fits: Fits,
): void {
  const scale = Math.max(1, ...knobs.map(({ from }) => from));
  const most = Math.max(scale, ...knobs.map(({ from, to }) => Math.ceil((to / from) * scale)));
  // An attempt that fails is undone, so the last one that passed stays.
  largestPassing(scale, most, (ratio) =>
    attempt(
      knobs.map(({ node, from, to, shapeWith }) => [node, shapeWith(Math.min(to, Math.floor((from * ratio) / scale)))]),
      fits,
    ),
  );
}

function giveBackFactors(steps: Steps, before: Map<Aggregation, Shape>, fits: Fits): void {
  const shrunk = [...steps.keys()].reverse();
  for (const node of shrunk.slice(0, MOST_SINGLE_TRIES)) {
    const [{ shape }, was] = [node, before.get(node)];
    if (shape.kind === "sized" && was?.kind === "sized") attempt([[node, withSize(shape, was.size)]], fits);
    else for (const finer of steps.get(node)?.toReversed() ?? []) if (!attempt([[node, finer]], fits)) break;
  }
  const lowered = sizedOnly(shrunk, before).filter(({ shape, was }) => shape.size < was.size);
  raiseTogether(
    lowered.map(({ node, shape, was }) => ({
      node,
      from: shape.size,
      to: was.size,
      shapeWith: (size) => withSize(shape, size),
    })),
    fits,
  );
}

function giveBackShardSizes(tightened: Aggregation[], before: Map<Aggregation, Shape>, fits: Fits): void {
  if (tightened.length === 0) return;
  const knobs = sizedOnly(tightened, before).map(({ node, shape, was }) => {
    const original = { ...shape, shardSize: was.shardSize };
    const to = shardSizeOf(original);
    const shapeWith = (shardSize: number): Sized => (shardSize >= to ? original : { ...shape, shardSize });
    return { node, from: shape.size, to, original, shapeWith };
  });
  if (
    attempt(
      knobs.map(({ node, original }) => [node, original]),
      fits,
    )
  )
    return;
  const held: typeof knobs = [];
  let tries = 0;
  for (const knob of knobs.sort((a, b) => a.to / a.from - b.to / b.from)) {
    const { node, original, from, to } = knob;
    if (to === from) node.shape = original;
    else if (tries++ >= MOST_SINGLE_TRIES || !attempt([[node, original]], fits)) held.push(knob);
  }
  raiseTogether(held, fits);
}
