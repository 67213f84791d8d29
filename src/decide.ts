import type { Decision } from "./decision.ts";
import { estimate, totalsOf } from "./estimate/estimate.ts";
import { knowledgeOf } from "./estimate/knowledge.ts";
import { readTree } from "./estimate/tree.ts";
import { firstFinding } from "./guards/guards.ts";
import { culpritOf, rejection } from "./guards/rejection.ts";
import { measure } from "./measure/measure.ts";
import type { Measuring } from "./measure/probe.ts";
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
  const findExcess = () => firstFinding(totalsOf(tree.roots, knowledge), policy);

  // Before measuring, which a clamp may make needless.
  const reshaped = reshape(tree, "clamp-size", () => clampSize(tree, policy));
  const isMeasured = yield* measure(search, tree, knowledge, context);
  knowledge.isFinal = true;
  const asSent = asAsked(tree, () => estimate(tree, knowledge));
  if (policy.sizes.fitToData) reshaped.push(...reshape(tree, "fit-to-data", () => fitToData(tree)));

  const isTrusted = !isMeasured && policy.measure.onFailure === "pass" && asSent.cost.atLeast <= policy.buckets.max;
  let excess = isTrusted ? undefined : findExcess();
  if (excess && !isMeasured && policy.measure.enabled) warnings.push("not measured, so the worst case was assumed");
  if (excess && policy.buckets.onExcess === "cap") {
    reshaped.push(...reshape(tree, "cap-buckets", () => capBuckets(tree, knowledge, policy)));
    reshaped.push(...reshape(tree, "cap-memory", () => capMemory(tree, knowledge, policy)));
    excess = findExcess();
  }
  const culprit = () => asAsked(tree, () => culpritOf(excess, tree, knowledge, policy));
  if (excess) {
    const left = excess;
    const error = asAsked(tree, () => rejection(left, tree, knowledge, policy));
    return { action: "reject", error, culprit, estimate: asSent, changes: [], warnings };
  }

  changes.push(...reshaped);
  if (changes.length === 0) return { action: "pass", search: sent, estimate: asSent, changes, warnings };
  const rewritten = reshaped.length > 0 ? rewriteSearch(search, { edits: editsOf(tree) }) : search;
  return {
    action: "rewrite",
    search: rewritten,
    culprit,
    estimate: asSent,
    after: estimate(tree, knowledge),
    changes,
    warnings,
  };
}

/** The decision where there is no cluster to measure. */
export function decide(search: Search, context: Context): Decision {
  const steps = deliberate(search, context);
  let step = steps.next();
  while (!step.done) step = steps.next(false);
  return step.value;
}
