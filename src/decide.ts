import type { Change, Decision } from "./decision.ts";
import { estimate, totalsOf } from "./estimate/estimate.ts";
import { knowledgeOf } from "./estimate/knowledge.ts";
import { readTree } from "./estimate/tree.ts";
import { firstFinding } from "./guards/guards.ts";
import { rejection } from "./guards/rejection.ts";
import { capBuckets } from "./rewriters/cap-buckets.ts";
import { capMemory } from "./rewriters/cap-memory.ts";
import { clampSize } from "./rewriters/clamp-size.ts";
import { narrow } from "./rewriters/narrow.ts";
import { editsOf, reshape } from "./rewriters/reshape.ts";
import type { Context } from "./search/context.ts";
import { rewriteSearch, type Search } from "./search/search.ts";

/** Throws a `GuardError` for a search that is past a reading limit. */
export function decide(sent: Search, context: Context): Decision {
  const { policy, now } = context;
  const { search, changes, warnings } = narrow(sent, context);
  const tree = readTree(search, now);
  const knowledge = { ...knowledgeOf(search, context.cluster), isFinal: true };
  const asSent = estimate(tree, knowledge);

  const reshaped: Change[] = reshape(tree, "clamp-size", () => clampSize(tree, policy));
  const findExcess = () => firstFinding(totalsOf(tree.roots, knowledge), policy);
  if (findExcess() && policy.buckets.onExcess === "cap") {
    reshaped.push(...reshape(tree, "cap-buckets", () => capBuckets(tree, knowledge, policy)));
    reshaped.push(...reshape(tree, "cap-memory", () => capMemory(tree, knowledge, policy)));
  }
  const left = findExcess();
  if (left) {
    for (const node of tree.all) node.shape = node.asked;
    const error = rejection(findExcess() ?? left, tree, knowledge, policy);
    return { action: "reject", error, estimate: asSent, changes: [], warnings };
  }

  changes.push(...reshaped);
  if (changes.length === 0) return { action: "pass", search: sent, estimate: asSent, changes, warnings };
  const rewritten = reshaped.length > 0 ? rewriteSearch(search, { edits: editsOf(tree) }) : search;
  return {
    action: "rewrite",
    search: rewritten,
    estimate: asSent,
    after: estimate(tree, knowledge),
    changes,
    warnings,
  };
}
