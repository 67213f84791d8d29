import { hasLethalGaps } from "../estimate/classification.ts";
import { type Counting, countingOf } from "../estimate/count/counting.ts";
import { type Floor, floorOf, TOP_FLOOR } from "../estimate/count/least.ts";
import type { Estimate } from "../estimate/estimate.ts";
import type { Facts } from "../estimate/facts.ts";
import { bytesOf, bytesUnder, isAutomata, peakOf } from "../estimate/heap/peak.ts";
import { hasBuckets } from "../estimate/tree/shapes.ts";
import { type Aggregation, AS_ASKED, describePath, isIntricate, lineage, type Tree } from "../estimate/tree/tree.ts";
import { LIMITS } from "../search/limits.ts";
import type { Policy } from "../search/policy.ts";
import { keptBySort } from "./gathering.ts";
import { costOf, heapOf, hidesBuckets, type Job, rankingOf, selects } from "./job.ts";
import type { Method } from "./methods.ts";
import { ALONE, apart } from "./methods.ts";
import { isRepeatable } from "./request.ts";

/** Small pieces cost the engine less in all, and leave room for other callers between them. */
const PIECES_PER_BUDGET = 8;
const SMALLEST_PIECE = 4000;
/** The guard holds the joined answer several times over. */
const MOST_HIT_BYTES = LIMITS.bufferedBytes / 10;

export interface Plan extends Omit<Job, "keep" | "drop" | "fill"> {
  /** The most buckets that the answer can have. */
  size: number;
  /** By the upper bounds. The real number follows what the pieces hold. */
  pieces: number;
  /** As in `per_user: its terms, then their children in batches`. */
  steps: string[];
}

function pieceBucketsOf(mostBuckets: number): number {
  return Math.max(1, Math.floor(Math.max(mostBuckets / PIECES_PER_BUDGET, Math.min(mostBuckets / 2, SMALLEST_PIECE))));
}

/** One piece would hold all of it. */
export const isSmall = ({ cost, memory }: Estimate, policy: Policy): boolean =>
  cost <= pieceBucketsOf(policy.buckets.max) && memory <= policy.memory.large / 2;

/** Undefined where the search cannot be split, or its answer would be larger than the policy lets one be. */
export function planSplit(tree: Tree, facts: Facts, whole: Estimate, { buckets, memory }: Policy): Plan | undefined {
  const { search } = tree;
  const answerBuckets = Math.min(buckets.splitUpTo, buckets.onExcess === "split" ? Infinity : buckets.max);
  // Only the pieces can tell how much a pipeline keeps, or how loose a bound is.
  const mayFit = (buckets.onExcess === "split" ? whole.least : whole.response) <= answerBuckets;
  if (answerBuckets <= 1 || !(mayFit || tree.all.some(selects))) return undefined;
  if (isIntricate(tree) || tree.unknownTypes.size > 0 || !isRepeatable(search)) return undefined;
  if (!mayFit && leastKept(tree.roots, countingOf(facts, AS_ASKED), TOP_FLOOR) > answerBuckets) return undefined;
  if (hasLethalGaps(tree, countingOf(facts, AS_ASKED))) return undefined;

  const peak = facts.sample && peakOf(tree, facts);
  if (peak && peak.answerBytes > MOST_HIT_BYTES) return undefined;

  const mostBuckets = Math.min(buckets.max, facts.engineLimit);
  const pieceBuckets = pieceBucketsOf(mostBuckets);
  const sizing = { tree, facts, pieceBuckets, mostBuckets, pieceMemory: memory.large / 2, peak, answerBuckets };
  const large = [...apart(tree.roots, sizing)];
  const isSelected = large.some(([node, method]) => method !== ALONE && hidesBuckets(node));
  const divides =
    large.some(([, method]) => method !== ALONE) || (large.length > 0 && tree.all.filter(isBranch).length > 1);
  const fitInPieces = large.every(([node, method]) => fitsInPieces(node, method === ALONE, sizing, memory.max));
  if (!(mayFit || isSelected) || !divides || !fitInPieces) return undefined;
  if (largestPiece(large, sizing) > memory.onNode) return undefined;

  const size = Math.min(answerBuckets, whole.response);
  const piecesOf = (node: Aggregation): number =>
    1 + Math.ceil(Math.min(costOf([node], sizing).response, isSelected ? Infinity : size) / pieceBuckets);
  return {
    ...sizing,
    size,
    pieces: large.reduce((sum, [node, method]) => sum + (method === ALONE ? 1 : piecesOf(node)), 1),
    steps: large.map(([node, { name }]) => `${describePath(lineage(node))}: ${name}`),
  };
}

/**
 * The buckets that sorts are sure to leave. terms(user) > [720 hours, bucket_sort(2000)] keeps 2,000 × 721, if there are
 * that many users. A selector may leave none. So may a sort that skips gaps, but a plan is not worth that chance.
 */
function leastKept(nodes: readonly Aggregation[], counting: Counting, parent: Floor): number {
  let total = 0;
  for (const node of nodes) {
    if (node.children.some(({ type }) => type === "bucket_selector")) continue;
    const floor = floorOf(node, parent, counting);
    const isSorted = selects(node);
    const all = !isSorted ? floor.all : parent.all === 1 ? keptBySort(node, floor.all) : 0;
    const kept = isSorted
      ? { all, isWhole: false, keepsAll: false }
      : { ...floor, keepsAll: floor.keepsAll && !hasBuckets(node.shape) };
    total += (hasBuckets(node.shape) ? all : 0) + leastKept(node.children, counting, kept);
  }
  return total;
}

/** The heap of the first piece, of a single bucket, or of the children that rank all the keys at once. */
function largestPiece(large: [Aggregation, Method][], sizing: Pick<Job, "peak">): number {
  const { peak } = sizing;
  if (!peak) return 0;
  const query = bytesOf(peak, isAutomata);
  const later = large.map(([node, method]) =>
    method === ALONE
      ? bytesUnder(peak, [node])
      : Math.max(heapOf(node, sizing).perBucket, bytesUnder(peak, rankingOf(node))),
  );
  return Math.max(
    peak.bytes -
      bytesUnder(
        peak,
        large.map(([node]) => node),
      ),
    ...later.map((bytes) => bytes + query),
  );
}

/** A multi-bucket aggregation with none above it. */
const isBranch = (node: Aggregation): boolean =>
  lineage(node).findIndex(({ shape }) => shape.kind !== "single") === lineage(node).length - 1 &&
  node.shape.kind !== "metric" &&
  node.shape.kind !== "pipeline";

/** Sketches are no more tried in a piece than in a whole search. Those that rank terms are built for all of them. */
function fitsInPieces(
  node: Aggregation,
  isAlone: boolean,
  sizing: Pick<Job, "tree" | "facts" | "mostBuckets">,
  maxMemory: number,
): boolean {
  const { least, memory } = costOf([node], sizing);
  if (isAlone) return least <= sizing.mostBuckets && memory <= maxMemory;
  const isRankedBySketch = costOf(rankingOf(node), sizing).memory > 0;
  return (isRankedBySketch ? memory : costOf(node.children, sizing).memory) <= maxMemory;
}
