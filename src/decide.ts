import type { Decision } from "./decision.ts";
import { breakdown } from "./estimate/breakdown.ts";
import { estimate } from "./estimate/estimate.ts";
import { knowledgeOf } from "./estimate/knowledge.ts";
import { readTree } from "./estimate/tree/tree.ts";
import { firstFinding } from "./guards/guards.ts";
import { culpritOf, rejection } from "./guards/rejection.ts";
import { measure, needsMeasuring } from "./measure/measure.ts";
import { type Measuring, unmeasured } from "./measure/probe.ts";
import { capBuckets } from "./rewriters/cap-buckets.ts";
import { capMemory } from "./rewriters/cap-memory.ts";
import { clampSize } from "./rewriters/clamp-size.ts";
import { fitToData } from "./rewriters/fit-to-data.ts";
import { narrow } from "./rewriters/narrow.ts";
import { asAsked, editsOf, reshape } from "./rewriters/reshape.ts";
import type { Context } from "./search/context.ts";
import { rewriteSearch, type Search } from "./search/search.ts";

/** The pipeline. It stops only to have measurements made, and throws a `GuardError` past a reading limit. */
export function* deliberate(sent: Search, context: Context): Measuring<Decision> {
  const { policy, cluster, now } = context;
  const { search, changes, warnings } = narrow(sent, context);
  const tree = readTree(search, now);
  const knowledge = knowledgeOf(search, cluster);

  // Before measuring, which a clamp may make needless.
  const reshaped = reshape(tree, "clamp-size", () => clampSize(tree, policy));
  let current = estimate(tree, knowledge);
  const isMeasured =
    !needsMeasuring(tree, current, policy) || (yield* measure({ ...context, search, tree, knowledge }));
  if (policy.sizes.fitToData) reshaped.push(...reshape(tree, "fit-to-data", () => fitToData(tree)));
  if (reshaped.length > 0 || firstFinding(current, policy)) {
    knowledge.isFinal = true;
    current = estimate(tree, knowledge);
  }
  const asSent = reshaped.length > 0 ? asAsked(tree, () => estimate(tree, knowledge)) : current;

  const isTrusted = !isMeasured && policy.measure.onFailure === "pass" && current.least <= policy.buckets.max;
  let excess = isTrusted ? undefined : firstFinding(current, policy);
  if (excess && !isMeasured && policy.measure.enabled) warnings.push("not measured, so the worst case was assumed");
  if (excess && policy.buckets.onExcess === "cap") {
    reshaped.push(...reshape(tree, "cap-buckets", () => capBuckets(tree, knowledge, policy)));
    if (current.memory > 0) reshaped.push(...reshape(tree, "cap-memory", () => capMemory(tree, knowledge, policy)));
    current = estimate(tree, knowledge);
    excess = firstFinding(current, policy);
  }

  const left = excess;
  const judged = {
    estimate: asSent,
    unknownTypes: tree.unknownTypes,
    warnings,
    breakdown: () => asAsked(tree, () => breakdown(tree, knowledge)),
    culprit: () => asAsked(tree, () => culpritOf(left, tree, knowledge, policy)),
  };
  if (left)
    return {
      action: "reject",
      error: asAsked(tree, () => rejection(left, tree, knowledge, policy)),
      changes: [],
      ...judged,
    };
  changes.push(...reshaped);
  if (changes.length === 0) return { action: "pass", search: sent, changes, ...judged };
  const rewritten = reshaped.length > 0 ? rewriteSearch(search, { edits: editsOf(tree) }) : search;
  return { action: "rewrite", search: rewritten, after: current, changes, ...judged };
}

/** The decision where there is no cluster to measure. */
export const decide = (search: Search, context: Context): Decision => unmeasured(deliberate(search, context));
