import { countingOf, withShapes } from "../estimate/count/counting.ts";
import { filledSpan } from "../estimate/count/histogram-level.ts";
import { overBudgetIn } from "../estimate/estimate.ts";
import { factsOn } from "../estimate/facts.ts";
import { describeInterval, widen } from "../estimate/tree/intervals.ts";
import { widthOf } from "../estimate/tree/keys.ts";
import { type Histogram, type Shape, type Sized, shardSizeOf, sized, withInterval } from "../estimate/tree/shapes.ts";
import { type Aggregation, AS_ASKED, describePath, isIntricate, lineage, type Shapes } from "../estimate/tree/tree.ts";
import { factorOf, withSize } from "../rewriters/knobs.ts";
import { asksForAll, emptyExcess, findLocks } from "../rewriters/locks.ts";
import { mayCap } from "../search/context.ts";
import { largestPassing, MAX_INT } from "../search/numbers.ts";
import type { Policy } from "../search/policy.ts";
import { hasViewer } from "../search/policy.ts";
import { NOTHING } from "../search/spans.ts";
import { formatCount, formatDuration, SECOND } from "../search/units.ts";
import type { Subject } from "./rule.ts";

export const SHOW_LESS = "Shorten the time range, use a longer interval, or show fewer values.";

export const askForLess = (policy: Policy): string =>
  hasViewer(policy) ? SHOW_LESS : "Ask for fewer buckets or fewer levels, or page through a composite aggregation.";
/** Each one that is tried costs some dozens of estimates. */
const MOST_TRIED = 4;
const MOST_NAMED = 5;
/** A size this much below what the response has room for would be a poor answer. */
const MOST_WASTE = 10;

type FitsAs = (shape: Shape) => boolean;

/** A change with which the search fits. The two rules on buckets share it. */
export function howToFit(path: Aggregation[], subject: Subject): string {
  const { tree, policy } = subject;
  const counting = countingOf(subject.facts, AS_ASKED);
  if (isIntricate(tree)) return askForLess(policy);
  const padded = emptyExcess(tree, counting, policy);
  if (padded.length > 0) {
    const names =
      padded.length > MOST_NAMED ? "every aggregation" : padded.map((node) => describePath([node])).join(" and ");
    if (hasViewer(policy))
      return "Only empty buckets are the excess: leave out empty rows, or set the minimum document count to 1.";
    return `Only empty buckets are the excess: give ${names} min_doc_count: 1.`;
  }
  const fitsWith = (shapes: Shapes): boolean => !overBudgetIn(tree, withShapes(counting, shapes), policy);
  const locks = mayCap(subject) && !hasViewer(policy) ? findLocks(tree, policy) : undefined;
  const byFactor = path.map((node) => ({ node, factor: factorOf(node, counting) })).sort((a, b) => b.factor - a.factor);
  for (const { node, factor } of byFactor.slice(0, MOST_TRIED)) {
    const { shape } = node;
    const fitsAs: FitsAs = (other) => fitsWith(new Map([[node, other]]));
    let advice: string | undefined;
    if (shape.kind === "histogram") {
      advice = adviseInterval(shape, widthOf(filledSpan(shape, factsOn(node, counting.facts))), fitsAs);
    } else if (shape.kind === "sized") {
      const wantsAll = path.findLast(asksForAll);
      const page = hasViewer(policy) ? 0 : largestPage(wantsAll ?? node, policy, fitsWith);
      const isPoor =
        page > 0 &&
        (wantsAll !== undefined ||
          !fitsAs(withSize({ ...shape, shardSize: undefined }, Math.ceil(Math.min(page, factor) / MOST_WASTE))));
      advice = isPoor
        ? `Page through ${describePath(lineage(wantsAll ?? node))} with a composite aggregation of size ${page} or less.`
        : adviseSize(node, shape, factor, fitsAs);
    }
    const lock = locks?.get(node);
    if (advice) return lock ? `${advice} It was not capped, because ${lock}.` : advice;
  }
  return askForLess(policy);
}

/** Of one `composite` that takes the place of a `terms` and of those above it. 0 where there can be none. */
function largestPage(node: Aggregation, { buckets }: Policy, fitsWith: (shapes: Shapes) => boolean): number {
  const levels = lineage(node).filter(({ type }) => type !== "filter");
  if (levels.some(({ type }) => type !== "terms")) return 0;
  const asPage = (size: number): Shapes =>
    new Map(levels.map((level) => [level, sized({ size: level === node ? size : 1 })]));
  return largestPassing(0, Math.min(buckets.max, MAX_INT), (size) => fitsWith(asPage(size)));
}

function adviseSize(node: Aggregation, shape: Sized, factor: number, fitsAs: FitsAs): string | undefined {
  if (!shape.sizeKey) return undefined;
  const name = describePath([node]);
  if (shape.shardSize !== undefined && fitsAs({ ...shape, shardSize: shape.size })) {
    const most = largestPassing(shape.size, shardSizeOf(shape), (shardSize) => fitsAs({ ...shape, shardSize }));
    return `Give ${name} a shard_size of ${most} or less.`;
  }
  const most = largestPassing(0, Math.min(shape.size, factor), (size) => fitsAs(withSize(shape, size)));
  if (node.label && most > 0)
    return `Show ${formatCount(most)} or fewer in place of ${name}, or narrow the panel with a filter.`;
  const what = shape.sizeKey === "size" ? `a size of ${most} or less` : `${most} buckets or fewer`;
  return most > 0 ? `Give ${name} ${what}.` : undefined;
}

function adviseInterval(shape: Histogram, width: number, fitsAs: FitsAs): string | undefined {
  let interval = widen(shape.interval, shape.isDate);
  while (interval && !fitsAs(withInterval(shape, interval))) {
    interval = interval.width < width ? widen(interval, shape.isDate) : undefined;
  }
  if (!interval) return undefined;
  const advice = `Use an interval of ${describeInterval(interval)} or more`;
  if (!shape.isDate) return `${advice}.`;
  const within = (seconds: number): Histogram => ({
    ...shape,
    width: seconds * SECOND,
    extendedBounds: NOTHING,
    hasUnreadBounds: false,
  });
  const seconds = largestPassing(0, Math.ceil(Math.min(width, 1e15) / SECOND), (tried) => fitsAs(within(tried)));
  const either = seconds > 0 ? `${advice}, or a range under ${formatDuration(seconds * SECOND)}.` : `${advice}.`;
  return shape.extendedBounds.min < Infinity
    ? `${either} If most buckets are empty, min_doc_count: 1 is enough.`
    : either;
}
