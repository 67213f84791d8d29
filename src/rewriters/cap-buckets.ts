import { countBuckets } from "../estimate/count/count.ts";
import { type Counting, countingOf, withShapes } from "../estimate/count/counting.ts";
import { TOP } from "../estimate/count/parents.ts";
import { overBudgetIn } from "../estimate/estimate.ts";
import type { Facts } from "../estimate/facts.ts";
import { hasBuckets, isOpenEnded, type Shape, type Sized, shardSizeOf } from "../estimate/tree/shapes.ts";
import { type Aggregation, reshaped, type Shapes, shapeOf, type Tree } from "../estimate/tree/tree.ts";
import { largestPassing } from "../search/numbers.ts";
import type { Policy } from "../search/policy.ts";
import { factorOf, smaller, withSize } from "./knobs.ts";
import { emptyExcess, findLocks } from "./locks.ts";

/** Gives `shapes` with the changes, if the search then fits. */
type Attempt = (shapes: Shapes, changes: (readonly [Aggregation, Shape])[]) => Shapes | undefined;
/** Each aggregation that has shrunk, with the shapes that it had on the way. */
type Steps = Map<Aggregation, Shape[]>;

/** Past these, a search of thousands of aggregations would hold up every other request. */
const MOST_CAREFUL_STEPS = 100;
const MOST_SINGLE_TRIES = 16;

const mayBeMostlyGaps = ({ shape }: Aggregation): boolean =>
  (shape.kind === "sized" || shape.kind === "histogram") && shape.minDocCount === 0 && isOpenEnded(shape);

/** Shrinks the search by least harm until it fits, then gives back what it can. */
export function capBuckets(tree: Tree, facts: Facts, before: Shapes, policy: Policy): Shapes {
  const counting = countingOf(facts, before);
  if (!overBudgetIn(tree, counting, policy)) return before;
  // Wider buckets would merge the few that hold data, to make room for gaps that nobody asked for.
  if (tree.all.some(mayBeMostlyGaps) && emptyExcess(tree, counting, policy).some(mayBeMostlyGaps)) return before;
  const attempt: Attempt = (shapes, changes) => {
    const tried = reshaped(shapes, changes);
    return overBudgetIn(tree, withShapes(counting, tried), policy) ? undefined : tried;
  };
  const tightened = tree.all.flatMap((node) => {
    const shape = shapeOf(node, before);
    const hasShardSize = shape.kind === "sized" && shape.defaultShardSize;
    return hasShardSize ? [[node, { ...shape, shardSize: shape.size }] as const] : [];
  });
  const { shapes, steps } = shrink(tree, withShapes(counting, reshaped(before, tightened)), policy);
  if (!steps) return shapes;
  const raised = giveBackFactors(shapes, steps, before, attempt);
  return giveBackShardSizes(
    raised,
    tightened.map(([node]) => node),
    before,
    attempt,
  );
}

/** Takes the largest factor of the heaviest paths one step down, again and again. No `steps` where nothing fits. */
function shrink(tree: Tree, start: Counting, policy: Policy): { shapes: Shapes; steps?: Steps } {
  const locks = findLocks(tree, policy);
  const steps: Steps = new Map();
  for (let step = 0, counting = start; ; step++) {
    const { shapes } = counting;
    const stage = overBudgetIn(tree, counting, policy);
    if (!stage) return { shapes, steps };
    const knobs: { node: Aggregation; weight: number; factor: number; next: Shape }[] = [];
    countBuckets(tree.roots, TOP, stage, counting, (node, _own, weight) => {
      if (!hasBuckets(node.shape) || locks.has(node)) return;
      const factor = factorOf(node, counting);
      const next = smaller(node, factor, counting, policy.buckets.max);
      if (next) knobs.push({ node, weight, factor, next });
    });
    if (knobs.length === 0) return { shapes };
    const heaviest = Math.max(...knobs.map(({ weight }) => weight));
    const heavy = knobs.filter(({ weight }) => weight >= heaviest / 2);
    const largest = Math.max(...heavy.map(({ factor }) => factor));
    const chosen = step < MOST_CAREFUL_STEPS ? heavy.filter(({ factor }) => factor >= largest * 0.9) : knobs;
    for (const { node } of chosen) steps.set(node, [...(steps.get(node) ?? []), shapeOf(node, shapes)]);
    counting = withShapes(
      counting,
      reshaped(
        shapes,
        chosen.map(({ node, next }) => [node, next]),
      ),
    );
  }
}

const sizedOnly = (nodes: readonly Aggregation[], shapes: Shapes, before: Shapes) =>
  nodes.flatMap((node) => {
    const [shape, was] = [shapeOf(node, shapes), shapeOf(node, before)];
    return shape.kind === "sized" && was.kind === "sized" ? [{ node, shape, was }] : [];
  });

interface Raisable {
  node: Aggregation;
  from: number;
  to: number;
  shapeWith(value: number): Sized;
}

/** Raises a number of each aggregation together, by the largest ratio that fits. */
function raiseTogether(shapes: Shapes, knobs: Raisable[], attempt: Attempt): Shapes {
  const scale = Math.max(1, ...knobs.map(({ from }) => from));
  const most = Math.max(scale, ...knobs.map(({ from, to }) => Math.ceil((to / from) * scale)));
  const raisedBy = (ratio: number) =>
    knobs.map(
      ({ node, from, to, shapeWith }) => [node, shapeWith(Math.min(to, Math.floor((from * ratio) / scale)))] as const,
    );
  const best = largestPassing(scale, most, (ratio) => attempt(shapes, raisedBy(ratio)) !== undefined);
  return best > scale ? reshaped(shapes, raisedBy(best)) : shapes;
}

function giveBackFactors(smallest: Shapes, steps: Steps, before: Shapes, attempt: Attempt): Shapes {
  let shapes = smallest;
  const shrunk = [...steps.keys()].reverse();
  for (const node of shrunk.slice(0, MOST_SINGLE_TRIES)) {
    const [shape, was] = [shapeOf(node, shapes), shapeOf(node, before)];
    const isSized = shape.kind === "sized" && was.kind === "sized";
    for (const larger of isSized ? [withSize(shape, was.size)] : (steps.get(node)?.toReversed() ?? [])) {
      const fitting = attempt(shapes, [[node, larger]]);
      if (!fitting) break;
      shapes = fitting;
    }
  }
  const lowered = sizedOnly(shrunk, shapes, before)
    .filter(({ shape, was }) => shape.size < was.size)
    .map(
      ({ node, shape, was }): Raisable => ({
        node,
        from: shape.size,
        to: was.size,
        shapeWith: (size) => withSize(shape, size),
      }),
    );
  return raiseTogether(shapes, lowered, attempt);
}

function giveBackShardSizes(tightest: Shapes, tightened: Aggregation[], before: Shapes, attempt: Attempt): Shapes {
  if (tightened.length === 0) return tightest;
  const knobs = sizedOnly(tightened, tightest, before).map(({ node, shape, was }) => {
    const original = { ...shape, shardSize: was.shardSize };
    const to = shardSizeOf(original);
    const shapeWith = (shardSize: number): Sized => (shardSize >= to ? original : { ...shape, shardSize });
    return { node, from: shape.size, to, original, shapeWith };
  });
  const originals = (some: typeof knobs) => some.map(({ node, original }) => [node, original] as const);
  const whole = attempt(tightest, originals(knobs));
  if (whole) return whole;

  let shapes = reshaped(tightest, originals(knobs.filter(({ from, to }) => to === from)));
  const held: Raisable[] = [];
  const lowered = knobs.filter(({ from, to }) => to !== from).sort((a, b) => a.to / a.from - b.to / b.from);
  for (const [tries, knob] of lowered.entries()) {
    const fitting = tries < MOST_SINGLE_TRIES ? attempt(shapes, originals([knob])) : undefined;
    if (fitting) shapes = fitting;
    else held.push(knob);
  }
  return raiseTogether(shapes, held, attempt);
}
