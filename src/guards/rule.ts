import type { Tally } from "../estimate/count/count.ts";
import type { Counting } from "../estimate/count/counting.ts";
import type { Estimate } from "../estimate/estimate.ts";
import type { Aggregation, Tree } from "../estimate/tree/tree.ts";
import type { GuardError } from "../search/errors.ts";
import type { Policy } from "../search/policy.ts";

/** A rule that a search breaks, and by how much. */
export interface Finding {
  rule: Rule;
  value: number;
  limit: number;
}

export interface Rule {
  /** Tells `tally` each aggregation's share of the value. The largest is the culprit. */
  weigh(tree: Tree, counting: Counting, tally: Tally): void;
  /** Names the culprit and the way out. `culprit` leads from a root down to it. */
  reject(finding: Finding, culprit: Aggregation[], tree: Tree, counting: Counting, policy: Policy): GuardError;
}

/** A rule that an estimate can break. */
export interface Limit extends Rule {
  /** What it limits, and the limit. It is broken where the first is above the second. */
  check(estimate: Estimate, policy: Policy): [value: number, limit: number];
}

export const policyAllows = ({ name }: Policy): string => `policy ${JSON.stringify(name)} allows`;
