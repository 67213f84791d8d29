import { type Counting, withShapes } from "../estimate/count/counting.ts";
import { valueSpan } from "../estimate/count/histogram-level.ts";
import { overBudgetIn } from "../estimate/estimate.ts";
import { describeInterval, widen } from "../estimate/tree/intervals.ts";
import { filledSpan, widthOf } from "../estimate/tree/keys.ts";
import { type Histogram, type Shape, type Sized, shardSizeOf } from "../estimate/tree/shapes.ts";
import { type Aggregation, describePath, type Tree } from "../estimate/tree/tree.ts";
import { factorOf, findLocks, withSize } from "../rewriters/knobs.ts";
import { largestPassing } from "../search/numbers.ts";
import type { Policy } from "../search/policy.ts";
import { NOTHING } from "../search/spans.ts";
import { formatDuration, SECOND } from "../search/units.ts";

const FEWER = "Ask for fewer buckets or fewer levels, or page through a composite aggregation.";

type FitsAs = (shape: Shape) => boolean;

/** One change to one aggregation of `path` with which the search fits. The two rules on buckets share it. */
export function howToFit(path: Aggregation[], tree: Tree, counting: Counting, policy: Policy): string {
  const locks = policy.buckets.onExcess === "cap" ? findLocks(tree, policy) : undefined;
  const byFactor = path.map((node) => ({ node, factor: factorOf(node, counting) })).sort((a, b) => b.factor - a.factor);
  for (const { node, factor } of byFactor) {
    const { shape } = node;
    const fitsAs: FitsAs = (other) => !overBudgetIn(tree, withShapes(counting, new Map([[node, other]])), policy);
    const advice =
      shape.kind === "histogram"
        ? adviseInterval(shape, widthOf(filledSpan(shape, valueSpan(node, shape, counting.facts))), fitsAs)
        : shape.kind === "sized" && adviseSize(describePath([node]), shape, factor, fitsAs);
    const lock = locks?.get(node);
    if (advice) return lock ? `${advice} It was not capped, because ${lock}.` : advice;
  }
  return FEWER;
}

function adviseSize(name: string, shape: Sized, factor: number, fitsAs: FitsAs): string | undefined {
  if (!shape.sizeKey) return undefined;
  if (shape.shardSize !== undefined && fitsAs({ ...shape, shardSize: shape.size })) {
    const most = largestPassing(shape.size, shardSizeOf(shape), (shardSize) => fitsAs({ ...shape, shardSize }));
    return `Give ${name} a shard_size of ${most} or less.`;
  }
  const most = largestPassing(0, Math.min(shape.size, factor), (size) => fitsAs(withSize(shape, size)));
  const what = shape.sizeKey === "size" ? `a size of ${most} or less` : `${most} buckets or fewer`;
  return most > 0 ? `Give ${name} ${what}.` : undefined;
}

function adviseInterval(shape: Histogram, width: number, fitsAs: FitsAs): string | undefined {
  let interval = widen(shape.interval, shape.isDate);
  while (interval && !fitsAs({ ...shape, interval })) {
    interval = interval.width < width ? widen(interval, shape.isDate) : undefined;
  }
  if (!interval) return undefined;
  const advice = `Use an interval of ${describeInterval(interval)} or more`;
  if (!shape.isDate) return `${advice}.`;
  const within = (seconds: number): Histogram => ({ ...shape, width: seconds * SECOND, extendedBounds: NOTHING });
  const seconds = largestPassing(0, Math.ceil(Math.min(width, 1e15) / SECOND), (tried) => fitsAs(within(tried)));
  return seconds > 0 ? `${advice}, or a range under ${formatDuration(seconds * SECOND)}.` : `${advice}.`;
}
