import { countingOf } from "../estimate/count/counting.ts";
import { countHits } from "../estimate/count/hits.ts";
import { describePath, lineage } from "../estimate/tree/tree.ts";
import { GuardError } from "../search/errors.ts";
import { formatCount } from "../search/units.ts";
import { policyAllows, type Rule, type Subject } from "./rule.ts";

/** The engines limit each list of hits alone, but not how many lists a search asks for. */
export const tooManyHits: Rule = {
  stage: "measured",
  isBroken: (subject) =>
    subject.policy.hits !== null && subject.sent.kind === "search" && hitsOf(subject).total > subject.policy.hits.max,
  reject(subject) {
    const [{ total, advice }, { policy }] = [hitsOf(subject), subject];
    const asked = total === Infinity ? "hits in any number of buckets" : `up to ${formatCount(total)} hits`;
    const allowed = `${policyAllows(policy)} ${formatCount(policy.hits?.max ?? 0)} (hits.max)`;
    return new GuardError("too-many-hits", `The search asks for ${asked}; ${allowed}. ${advice}`);
  },
};

/** The advice is about the longest list. */
function hitsOf({ tree, facts, shapes }: Subject): { total: number; advice: string } {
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
  return { total, advice };
}
