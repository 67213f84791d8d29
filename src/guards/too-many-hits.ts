import { countingOf } from "../estimate/count/counting.ts";
import { countHits } from "../estimate/count/hits.ts";
import type { Facts } from "../estimate/facts.ts";
import { describePath, lineage, type Shapes, type Tree } from "../estimate/tree/tree.ts";
import { GuardError } from "../search/errors.ts";
import type { Policy } from "../search/policy.ts";
import { formatCount } from "../search/units.ts";
import { policyAllows } from "./rule.ts";

/** The engines limit each list of hits alone, but not how many lists a search asks for. */
export function tooManyHits(tree: Tree, facts: Facts, shapes: Shapes, policy: Policy): GuardError | undefined {
  if (!policy.hits || tree.search.kind !== "search") return undefined;
  const { page, inner, top } = countHits(tree, countingOf(facts, shapes));
  let total = page + inner;
  let most = Math.max(page, inner);
  let advice =
    inner > page ? "Lower size, or the size of inner_hits." : "Lower from and size, and page with search_after.";
  for (const [node, hits] of top) {
    total += hits;
    if (hits <= most) continue;
    most = hits;
    advice = `Lower the size of ${describePath(lineage(node))}${node.parent ? ", or ask for fewer buckets above it" : ""}.`;
  }
  if (total <= policy.hits.max) return undefined;
  const asked = total === Infinity ? "hits in any number of buckets" : `up to ${formatCount(total)} hits`;
  const allowed = `${policyAllows(policy)} ${formatCount(policy.hits.max)} (hits.max)`;
  return new GuardError("too-many-hits", `The search asks for ${asked}; ${allowed}. ${advice}`);
}
