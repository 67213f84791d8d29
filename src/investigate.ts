import { countingOf } from "./estimate/count/counting.ts";
import { type Estimate, estimate, fits } from "./estimate/estimate.ts";
import { type Facts, factsOf, withAssumptions } from "./estimate/facts.ts";
import { type Shapes, shapeOf, type Tree } from "./estimate/tree/tree.ts";
import { guard } from "./guards/guards.ts";
import type { Finding } from "./guards/rule.ts";
import { measure } from "./measure/measure.ts";
import type { Probing } from "./measure/probe.ts";
import { isWorthFitting } from "./rewriters/fit-to-data.ts";
import { factorOf, findLocks, smaller } from "./rewriters/knobs.ts";
import type { Context } from "./search/context.ts";
import type { Policy } from "./search/policy.ts";

/** All that is known of a search once nothing is left to ask. */
export interface Evidence {
  facts: Facts;
  /** In the shapes that were investigated. */
  estimate: Estimate;
  /** Undefined where the search may go as it is. */
  finding: Finding | undefined;
  warnings: string[];
}

export function* investigate(tree: Tree, shapes: Shapes, context: Context): Probing<Evidence> {
  const { policy } = context;
  const given = factsOf(tree.search, context.cluster);
  const first = estimate(tree, given, shapes);
  const wantsFitting = policy.sizes.fitToData && tree.all.some((node) => isWorthFitting(shapeOf(node, shapes)));
  if (!wantsFitting && fits(first, policy)) return { facts: given, estimate: first, finding: undefined, warnings: [] };

  const measured =
    wantsFitting || isWorthMeasuring(first, policy)
      ? yield* measure(tree, given, shapes, context, (facts) => isSettled(tree, facts, shapes, policy))
      : { facts: given, isWhole: true };
  const facts = withAssumptions(tree, measured.facts);
  const last = estimate(tree, facts, shapes);
  const isTrusted = !measured.isWhole && policy.measure.onFailure === "pass" && last.least <= policy.buckets.max;
  const finding = isTrusted ? undefined : guard(last, policy);
  const isAssumed = finding && !measured.isWhole && policy.measure.enabled;
  return { facts, estimate: last, finding, warnings: isAssumed ? ["not measured, so the worst case was assumed"] : [] };
}

/** A search that is over for sure is measured only where its cap would come out much better for it. */
const isWorthMeasuring = ({ least, response }: Estimate, { buckets }: Policy): boolean =>
  least <= buckets.max || (buckets.onExcess === "cap" && response > 2 * least);

function isSettled(tree: Tree, facts: Facts, shapes: Shapes, policy: Policy): boolean {
  const known = estimate(tree, facts, shapes);
  if (fits(known, policy)) return true;
  if (known.least <= policy.buckets.max) return false;
  if (policy.buckets.onExcess === "reject" || known.cost <= 2 * known.least) return true;
  // With one aggregation to shrink, there is no wrong one to pick.
  const [locks, counting] = [findLocks(tree, policy), countingOf(facts, shapes)];
  return tree.all.filter((node) => !locks.has(node) && smaller(node, factorOf(node, counting), counting)).length < 2;
}
