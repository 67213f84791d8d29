import { countBuckets, countMemory, type Tally } from "../estimate/count/count.ts";
import { overBudgetIn, totalsOf } from "../estimate/estimate.ts";
import { valueSpan } from "../estimate/count/histogram-level.ts";
import { describeInterval, widen } from "../estimate/tree/intervals.ts";
import { filledSpan, widthOf } from "../estimate/tree/keys.ts";
import { factorOf, findLocks, withSize } from "../rewriters/knobs.ts";
import type { Knowledge } from "../estimate/knowledge.ts";
import { TOP } from "../estimate/count/parents.ts";
import { type Histogram, type Shape, type Sized, shardSizeOf } from "../estimate/tree/shapes.ts";
import { type Aggregation, describePath, lineage, type Tree } from "../estimate/tree/tree.ts";
import { GuardError } from "../search/errors.ts";
import { largestPassing } from "../search/numbers.ts";
import type { Policy } from "../search/policy.ts";
import { NOTHING } from "../search/spans.ts";
import { formatBytes, formatCount, formatDuration, SECOND } from "../search/units.ts";
import type { Finding } from "./guard.ts";
import { firstFinding } from "./guards.ts";
import { tooMuchMemory } from "./too-much-memory.ts";

/** Names the culprit and the way out. The tree has its shapes as the caller asked for them. */
export function rejection(left: Finding, tree: Tree, knowledge: Knowledge, policy: Policy): GuardError {
  const { id, value, limit } = causeOf(left, tree, knowledge, policy) ?? left;
  const path = heaviestPath(tree, knowledge, id);
  const culprit = describePath(path);
  const allows = `policy ${JSON.stringify(policy.name)} allows`;
  if (id === "too-much-memory") {
    const excess = `${culprit} could hold ${formatBytes(value)} of sketches on a shard; ${allows} ${formatBytes(limit)}`;
    return new GuardError(id, `${excess} (memory.max). Lower its precision, or do not order buckets by it.`);
  }
  if (id === "unbounded-buckets") {
    const excess = `${culprit} could build any number of buckets; ${allows} ${formatCount(limit)}`;
    return new GuardError(id, `${excess}. ${howToBound(path.at(-1))}`, limit);
  }
  const where = id === "too-many-shard-buckets" ? " on a shard" : "";
  const setting = id === "too-many-shard-buckets" ? " (buckets.maxPerShard)" : "";
  const excess = `${culprit} would build up to ${formatCount(value)} buckets${where}; ${allows} ${formatCount(limit)}${setting}`;
  return new GuardError(id, `${excess}. ${howToFit(path, tree, knowledge, policy)}`, limit);
}

/** What a cap could not mend is the cause, and the caller knows the search by its figures as sent. */
const causeOf = (left: Finding | undefined, tree: Tree, knowledge: Knowledge, policy: Policy): Finding | undefined =>
  (left?.id === "too-much-memory" ? tooMuchMemory : firstFinding)(totalsOf(tree.roots, knowledge), policy);

/** The names down to the aggregation that puts the search over a limit. Empty where it fits. */
export function culpritOf(left: Finding | undefined, tree: Tree, knowledge: Knowledge, policy: Policy): string[] {
  const cause = causeOf(left, tree, knowledge, policy) ?? left;
  return cause ? heaviestPath(tree, knowledge, cause.id).map(({ name }) => name) : [];
}

function heaviestPath({ roots }: Tree, knowledge: Knowledge, id: Finding["id"]): Aggregation[] {
  let [heaviest, most]: [Aggregation | undefined, number] = [undefined, -1];
  // Children are told before their parents: the deepest of equals wins, but the highest that has no bound.
  const tally: Tally = (node, own) => {
    if (own > most || own === Infinity) [heaviest, most] = [node, own];
  };
  if (id === "too-much-memory") countMemory(roots, TOP, knowledge, tally);
  else countBuckets(roots, TOP, id === "too-many-shard-buckets" ? "shard" : "response", knowledge, tally);
  return heaviest ? lineage(heaviest) : [];
}

function howToBound(node: Aggregation | undefined): string {
  if (node?.shape.kind === "histogram")
    return "Give the query a range with both ends on its field, or set hard_bounds.";
  return node?.type === "rare_terms" ? "List the terms in include." : "Narrow the query.";
}

const FEWER = "Ask for fewer buckets or fewer levels, or page through a composite aggregation.";

function howToFit(path: Aggregation[], tree: Tree, knowledge: Knowledge, policy: Policy): string {
  const locks = policy.buckets.onExcess === "cap" ? findLocks(tree, policy) : undefined;
  const byFactor = path
    .map((node) => ({ node, factor: factorOf(node, knowledge) }))
    .sort((a, b) => b.factor - a.factor);
  for (const { node, factor } of byFactor) {
    const { shape } = node;
    const fitsAs = (other: Shape): boolean => {
      node.shape = other;
      const fits = !overBudgetIn(tree, knowledge, policy);
      node.shape = shape;
      return fits;
    };
    const name = describePath([node]);
    const advice =
      shape.kind === "histogram"
        ? adviseInterval(node, shape, fitsAs)
        : shape.kind === "sized" && adviseSize(name, shape, factor, fitsAs);
    const lock = locks?.get(node);
    if (advice) return lock ? `${advice} It was not capped, because ${lock}.` : advice;
  }
  return FEWER;
}

type FitsAs = (shape: Shape) => boolean;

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

function adviseInterval(node: Aggregation, shape: Histogram, fitsAs: FitsAs): string | undefined {
  const width = widthOf(filledSpan(shape, valueSpan(node, shape)));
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
