import { leastKeys } from "../estimate/tree/keys.ts";
import { type Aggregation, describePath } from "../estimate/tree/tree.ts";
import { type UnreadRange, unreadRangeOf } from "../estimate/tree/unread-range.ts";
import { GuardError } from "../search/errors.ts";
import { hasViewer } from "../search/policy.ts";
import { formatCount } from "../search/units.ts";
import { askForLess } from "./how-to-fit.ts";
import { policyAllows, type Rule } from "./rule.ts";
import { tooManyBuckets } from "./too-many-buckets.ts";

/** One outlier in the data is enough for a histogram to fill the heap with empty buckets. */
export const unboundedBuckets: Rule = {
  stage: "budget",
  isBroken: ({ estimate, policy }) => estimate.cost === Infinity && policy.buckets.max < Infinity,
  weigh: tooManyBuckets.weigh,
  reject({ policy, tree, now }, culprit) {
    const limit = policy.buckets.max;
    const excess = `${describePath(culprit)} could build any number of buckets`;
    const allowed = `${policyAllows(policy)} ${formatCount(limit)}`;
    const unread = unreadRangeOf(culprit, tree.search, now);
    const advice = unread
      ? howToWrite(unread)
      : hasViewer(policy)
        ? askForLess(policy)
        : howToBound(culprit.at(-1), limit);
    return new GuardError("unbounded-buckets", `${excess}; ${allowed}. ${advice}`, { maxBuckets: limit });
  },
};

/** The message reaches the log, so it quotes nothing of the range. */
function howToWrite({ place, cause }: UnreadRange): string {
  const where = place === "hard_bounds" ? "its hard_bounds" : "the range on its field";
  if (cause === "number") return `The guard cannot read an end of ${where}. Write both ends as plain numbers.`;
  const unread = `The guard cannot read a date in ${where}`;
  return cause === "no-format"
    ? `${unread} without a format. Add one, such as "format": "dd/MM/yyyy", or write the dates as yyyy-MM-dd.`
    : `${unread}. Check the date math and the time_zone, or write the dates as yyyy-MM-dd with that format.`;
}

function howToBound(node: Aggregation | undefined, limit: number): string {
  if (node?.shape.kind === "histogram" && node.shape.hasUnreadBounds)
    return "Give its extended_bounds as numbers, in epoch milliseconds.";
  if (node?.shape.kind === "histogram" && leastKeys(node.shape, node.shape.extendedBounds) > limit) {
    return "Its extended_bounds alone are over that: set min_doc_count: 1, or narrow them and the query's range.";
  }
  if (node?.shape.kind === "histogram")
    return "Give the query a range with both ends on its field, or set hard_bounds.";
  return node?.type === "rare_terms" ? "List the terms in include." : "Narrow the query.";
}
