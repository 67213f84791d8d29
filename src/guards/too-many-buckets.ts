import { countBuckets } from "../estimate/count/count.ts";
import { TOP } from "../estimate/count/parents.ts";
import { describePath } from "../estimate/tree/tree.ts";
import { GuardError } from "../search/errors.ts";
import { formatCount } from "../search/units.ts";
import { howToFit } from "./how-to-fit.ts";
import { type Limit, policyAllows } from "./rule.ts";

/** Over-budget searches fail late, after every shard has done the work. */
export const tooManyBuckets: Limit = {
  check: ({ cost }, { buckets }) => [cost, buckets.max],
  weigh: ({ roots }, counting, tally) => countBuckets(roots, TOP, "response", counting, tally),
  reject({ value, limit }, culprit, tree, counting, policy) {
    const excess = `${describePath(culprit)} would build up to ${formatCount(value)} buckets`;
    const advice = howToFit(culprit, tree, counting, policy);
    return new GuardError(
      "too-many-buckets",
      `${excess}; ${policyAllows(policy)} ${formatCount(limit)}. ${advice}`,
      limit,
    );
  },
};
