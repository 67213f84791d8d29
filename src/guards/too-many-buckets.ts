import { countBuckets } from "../estimate/count/count.ts";
import { TOP } from "../estimate/count/parents.ts";
import { describePath } from "../estimate/tree/tree.ts";
import { GuardError } from "../search/errors.ts";
import { formatCount } from "../search/units.ts";
import { howToFit } from "./how-to-fit.ts";
import { policyAllows, type Rule } from "./rule.ts";

/** Over-budget searches fail late, after every shard has done the work. */
export const tooManyBuckets: Rule = {
  stage: "budget",
  isBroken: ({ estimate, policy }) => estimate.cost > policy.buckets.max,
  weigh: ({ roots }, counting, tally) => countBuckets(roots, TOP, "response", counting, tally),
  reject(subject, culprit) {
    const { estimate, policy } = subject;
    const limit = policy.buckets.max;
    const excess = `${describePath(culprit)} would build up to ${formatCount(estimate.cost)} buckets`;
    const advice = howToFit(culprit, subject);
    return new GuardError("too-many-buckets", `${excess}; ${policyAllows(policy)} ${formatCount(limit)}. ${advice}`, {
      maxBuckets: limit,
    });
  },
};
