import { describePath } from "../estimate/tree/tree.ts";
import { GuardError } from "../search/errors.ts";
import { hasViewer } from "../search/policy.ts";
import { formatCount } from "../search/units.ts";
import { askForLess } from "./how-to-fit.ts";
import type { Rule } from "./rule.ts";
import { tooManyBuckets } from "./too-many-buckets.ts";

const HARD_BOUNDS =
  "Set hard_bounds on it: a field with ranges, or with several values, has buckets outside the query's range.";

/** The engine has the last word. Where it disproves the estimate, there is no bound left to cap by. */
export const provedOver: Rule = {
  stage: "budget",
  isBroken: ({ proof, estimate, policy }) =>
    proof !== undefined && (proof.wasCapped || estimate.cost <= policy.buckets.max),
  weigh: tooManyBuckets.weigh,
  reject({ policy }, culprit) {
    const { buckets } = policy;
    const excess = `${describePath(culprit)} built more than ${formatCount(buckets.max)} buckets when the cluster ran it`;
    const advice = culprit.at(-1)?.shape.kind === "histogram" && !hasViewer(policy) ? HARD_BOUNDS : askForLess(policy);
    return new GuardError("too-many-buckets", `${excess}. ${advice}`, { maxBuckets: buckets.max });
  },
};
