import type { Decision } from "../decide/decision.ts";
import { predictedPeakOf } from "../decide/decision.ts";
import { largeHitsAtWorst } from "../decide/predict-heap.ts";
import { bytesOf, isFetched } from "../estimate/heap/peak.ts";
import { SHARE_WORTH_COUNTING } from "../search/policy.ts";

/** On two cores, an answer of this size takes about a tenth of a second. */
const HEAVY_BUCKETS = 10_000;
const SHARD_HEADROOM = 10;
const SHARE_OF_MEMORY = 1 / 4;

export type Heaviness = "estimate" | "trial";

/** What a search takes of one node's heap, where that is enough to wait for. */
export interface HeapNeed {
  bytes: number;
  /** The node holds this part of them until the caller has read the reply. */
  answerBytes: number;
  /** The node can give this much. */
  limit: number;
}

export function heapNeedOf(decision: Decision): HeapNeed | undefined {
  if (decision.action === "reject") return undefined;
  const { subject, evidence } = decision.inputs;
  const [limit, searches] = [subject.policy.memory.onNode, subject.searches ?? 1];
  const predicted = predictedPeakOf(decision);
  const peak = predicted ?? largeHitsAtWorst(subject, evidence.facts, decision.shapes);
  if (!peak || peak.bytes * searches < SHARE_WORTH_COUNTING * limit) return undefined;
  const pieceMemory = decision.action === "rewrite" ? decision.plan?.pieceMemory : undefined;
  if (pieceMemory) return { bytes: Math.min(peak.bytes, pieceMemory), answerBytes: 0, limit };
  const most = predicted ? Infinity : Math.floor(limit / searches);
  const answerBytes = peak.answerBytes > 0 ? bytesOf(peak, isFetched) : 0;
  return { bytes: Math.min(peak.bytes, most), answerBytes: Math.min(answerBytes, most), limit };
}

/** Says why its decision alone sends a search to the room. */
export function heavinessOf(decision: Decision, heap: HeapNeed | undefined): Heaviness | undefined {
  if (decision.action === "reject") return undefined;
  if (heap && !decision.isUndecided) return "estimate";
  // One that was within the budget is still on trial, but no longer unknown, so it can be proved quick.
  if (decision.isUndecided) return decision.inputs.evidence.wasWithin ? "estimate" : "trial";
  const { cost, perShard, memory } = decision.action === "rewrite" ? decision.after : decision.estimate;
  const isLarge = cost >= HEAVY_BUCKETS || perShard >= SHARD_HEADROOM * HEAVY_BUCKETS;
  const isSplit = decision.action === "rewrite" && decision.plan !== undefined;
  return isLarge || isSplit || memory >= SHARE_OF_MEMORY * decision.inputs.subject.policy.memory.large
    ? "estimate"
    : undefined;
}
