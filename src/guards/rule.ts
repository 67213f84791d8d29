import type { Tally } from "../estimate/count/count.ts";
import type { Counting } from "../estimate/count/counting.ts";
import type { Estimate } from "../estimate/estimate.ts";
import type { Facts } from "../estimate/facts.ts";
import type { Aggregation, Shapes, Tree } from "../estimate/tree/tree.ts";
import type { Proof } from "../measure/earlier-run.ts";
import type { Narrowed } from "../rewriters/narrow.ts";
import type { Context } from "../search/context.ts";
import type { GuardError } from "../search/errors.ts";
import type { Policy } from "../search/policy.ts";
import type { Search } from "../search/search.ts";

/** A search as a rule sees it, with all that is known of it so far. */
export interface Subject extends Context {
  sent: Search;
  narrowed: Narrowed;
  tree: Tree;
  facts: Facts;
  shapes: Shapes;
  /** Of the tree in those shapes. */
  estimate: Estimate;
  proof: Proof | undefined;
}

/**
 * When a rule is checked: on the `request` alone, once the search is `measured`, or as part of the `budget`, which a
 * split or a cap may yet meet.
 */
export type Stage = "request" | "measured" | "budget";

export interface Rule {
  stage: Stage;
  /** Every search is asked this, so it must be quick. */
  isBroken(subject: Subject): boolean;
  /** Tells `tally` each aggregation's share of what the rule limits. The largest is the culprit. */
  weigh?(tree: Tree, counting: Counting, tally: Tally): void;
  /** Names the cause and the way out. `culprit` leads from a root down to it, and is empty without `weigh`. */
  reject(subject: Subject, culprit: Aggregation[]): GuardError;
}

/** A rule that a search breaks. */
export interface Finding {
  rule: Rule;
  subject: Subject;
}

export const policyAllows = ({ name }: Policy): string => `policy ${JSON.stringify(name)} allows`;
