import { breakdownOf, culpritPath, type Decision } from "../decide/decision.ts";
import type { Bounds, NodeEstimate } from "../estimate/breakdown.ts";
import type { Estimate } from "../estimate/estimate.ts";
import type { AggregationFacts } from "../estimate/facts.ts";
import { describePart, largestPartOf, peakOf } from "../estimate/heap/peak.ts";
import { heapNeedOf, heavinessOf } from "../execution/heavy.ts";
import type { Change } from "../rewriters/change.ts";
import type { ErrorId } from "../search/errors.ts";
import { fingerprint } from "../search/fingerprint.ts";
import type { Action, Policy } from "../search/policy.ts";
import type { Search } from "../search/search.ts";
import { jsonCount } from "../search/units.ts";

// Scripts read these fields: add to them, and rename none.

export type Count = number | "unbounded";

export interface Range {
  atLeast: Count;
  atMost: Count;
}

/** Of an aggregation's field or script, over all the documents that could reach the aggregation. */
export interface MeasuredReport {
  values: Count;
  distinct: Range;
  /** Of a histogram that has values. Dates are in epoch milliseconds. */
  min?: number;
  max?: number;
}

export interface AggregationReport {
  name: string;
  type: string;
  detail: string;
  buckets: Range;
  measured?: MeasuredReport;
  children: AggregationReport[];
}

export interface EstimateReport {
  buckets: Range;
  bucketsPerShard: Pick<Range, "atMost">;
  /** Bytes of sketches on one shard. */
  memory: Pick<Range, "atMost">;
}

/** The heap that the search takes on one node, as it was sent. */
export interface HeapReport {
  bytes: Count;
  /** False where it is the worst case, with each hit taken as 1 MB. Nothing is refused by that. */
  measured: boolean;
  /** What a node can give it. Absent where the cluster does not tell. */
  limit?: number;
  /** What takes the most, in words. */
  culprit: string;
}

export interface SearchReport {
  action: Action;
  /** Nothing proves it over budget, so `serve` would try it as it is. The rest of the report is the worst case. */
  undecided: boolean;
  /** It would wait for a turn. So would one that was slow before, which only `serve` can know. */
  heavy: boolean;
  targets: readonly string[];
  /** As in the log, and as `block` takes it. */
  fingerprint: string;
  policy: { name: string; mode: Policy["mode"]; maxBuckets: number; maxBucketsPerShard: number; maxMemory: number };
  estimate: EstimateReport;
  heap?: HeapReport;
  aggregations: AggregationReport[];
  /** Names from the top of the tree down to the aggregation that puts the search over a limit, if one does. */
  culprit: string[];
  changes: Change[];
  warnings: string[];
  /** Where the search may not answer what was meant. It changes no request. */
  advice: string[];
  error?: { id: ErrorId; reason: string };
  /** Where it is answered in pieces: about how many. `changes` says how. */
  pieces?: number;
  /** `body` is text, since parsing it could round a large integer. */
  rewritten?: { targets: readonly string[]; params: Record<string, string>; body: string; estimate: EstimateReport };
}

export interface Report {
  /** The gravest of the searches'. */
  action: Action;
  engine: string;
  /** This is left out for a caller who is in no team. */
  team?: { name: string; weight: number; priority: "high" | "normal" | "low" };
  /** One, or one for each item of an `_msearch`. */
  searches: SearchReport[];
}

/** @internal Its parameters would bring the estimator's types into the package. */
export function reportOn(search: Search, policy: Policy, decision: Decision, advice: string[]): SearchReport {
  const { estimate } = decision;
  const { name, mode, buckets, memory } = policy;
  const report: SearchReport = {
    action: "pass",
    undecided: decision.isUndecided && mode !== "off",
    heavy: mode === "enforce" && (decision.isUndecided || heavinessOf(decision, heapNeedOf(decision)) !== undefined),
    targets: search.targets,
    fingerprint: fingerprint(search.body, search.kind),
    policy: { name, mode, maxBuckets: buckets.max, maxBucketsPerShard: buckets.maxPerShard, maxMemory: memory.max },
    estimate: totalsOf(estimate),
    ...heapOf(decision),
    aggregations: breakdownOf(decision).map(treeOf),
    culprit: decision.action === "pass" ? [] : culpritPath(decision).map(({ name }) => name),
    changes: [],
    warnings: [],
    advice,
  };
  if (mode === "off") return report;

  const warnings = [...decision.warnings, ...[...decision.inputs.subject.tree.unknownTypes].map(unknownTypeWarning)];
  if (decision.action === "pass") return { ...report, warnings };
  const action = mode === "observe" ? (`would-${decision.action}` as const) : decision.action;
  const judged = {
    ...report,
    action,
    changes: decision.changes.map(({ rule, description }) => ({ rule, description })),
    warnings,
  };
  if (decision.action === "reject")
    return { ...judged, error: { id: decision.error.id, reason: decision.error.message } };
  const { targets, params, text } = decision.search;
  return {
    ...judged,
    ...(decision.plan && { pieces: decision.plan.pieces }),
    rewritten: { targets, params: Object.fromEntries(params), body: text, estimate: totalsOf(decision.after) },
  };
}

function heapOf({ inputs: { subject, evidence } }: Decision): { heap?: HeapReport } {
  const [peak, { onNode }] = [peakOf(subject.tree, evidence.facts), subject.policy.memory];
  const part = largestPartOf(peak);
  if (!part) return {};
  const amount = { bytes: jsonCount(Math.round(peak.bytes)), measured: evidence.facts.sample !== undefined };
  return { heap: { ...amount, ...(onNode < Infinity && { limit: onNode }), culprit: describePart(part) } };
}

const unknownTypeWarning = (type: string): string => `${type} is not a known aggregation, so it counts as one bucket.`;

const rangeOf = ({ atLeast, atMost }: Bounds): Range => ({ atLeast: jsonCount(atLeast), atMost: jsonCount(atMost) });

const totalsOf = ({ least, cost, perShard, memory }: Estimate): EstimateReport => ({
  buckets: rangeOf({ atLeast: least, atMost: cost }),
  bucketsPerShard: { atMost: jsonCount(perShard) },
  memory: { atMost: jsonCount(memory) },
});

function measuredOf({ values, distinct, span, seen }: AggregationFacts): { measured?: MeasuredReport } {
  if (!seen && !span && distinct === undefined) return {};
  const counts = {
    values: jsonCount(values ?? Infinity),
    distinct: rangeOf({ atLeast: seen?.distinct ?? 0, atMost: distinct ?? Infinity }),
  };
  return { measured: { ...counts, ...(span && Number.isFinite(span.max - span.min) && span) } };
}

const treeOf = ({ name, type, detail, buckets, measured, children }: NodeEstimate): AggregationReport => ({
  name,
  type,
  detail,
  buckets: rangeOf(buckets),
  ...measuredOf(measured),
  children: children.map(treeOf),
});
