import { estimate, totalsOf } from "../estimate/estimate.ts";
import { factorOf, findLocks, smaller } from "../estimate/knobs.ts";
import type { Knowledge } from "../estimate/knowledge.ts";
import type { Tree } from "../estimate/tree.ts";
import { firstFinding } from "../guards/guards.ts";
import { isWorthFitting } from "../rewriters/fit-to-data.ts";
import type { Context } from "../search/context.ts";
import type { Policy } from "../search/policy.ts";
import type { Search } from "../search/search.ts";
import { probeCandidates } from "./candidates.ts";
import { probeFields } from "./fields.ts";
import { measureFiner } from "./finer.ts";
import { Levels } from "./levels.ts";
import { probeOccupied } from "./occupied.ts";
import { probePadding } from "./padding.ts";
import type { Measuring } from "./probe.ts";

const MOST_ROUNDS = 10;

/** Asks the cluster until the search is decided or nothing is left to ask. False where an answer did not come. */
export function* measure(search: Search, tree: Tree, knowledge: Knowledge, context: Context): Measuring<boolean> {
  const { policy } = context;
  const wantsFields = policy.sizes.fitToData && tree.all.some(isWorthFitting);
  if (!wantsFields && isDecided(tree, knowledge, policy, false)) return true;
  if (!policy.measure.enabled || !(yield [probeFields(search, tree, knowledge)])) return false;

  if (isDecided(tree, knowledge, policy, true)) return true;

  const subject = { ...context, search, tree, knowledge };
  const keys = [...probeCandidates(subject), ...probePadding(subject)];
  if (keys.length > 0 && !(yield keys)) return false;
  const levels = new Levels(subject);
  for (let round = 1; round < MOST_ROUNDS && !isDecided(tree, knowledge, policy, true); round++) {
    const level = levels.deeper() ?? levels.closer();
    const probes = level ? [level] : probeOccupied(subject);
    if (probes.length === 0) break;
    if (!(yield probes)) return false;
  }
  return isDecided(tree, knowledge, policy, true) || (yield* measureFiner(subject));
}

function isDecided(tree: Tree, knowledge: Knowledge, policy: Policy, hasFields: boolean): boolean {
  if (!firstFinding(totalsOf(tree.roots, knowledge), policy)) return true;
  const { atLeast, atMost } = estimate(tree, knowledge).cost;
  if (atLeast <= policy.buckets.max) return false;
  // It is over for sure. Knowing more is worth the wait only where a cap would come out much better for it.
  if (policy.buckets.onExcess === "reject" || atMost <= 2 * atLeast) return true;
  const locks = findLocks(tree, policy);
  return (
    hasFields && tree.all.filter((node) => !locks.has(node) && smaller(node, factorOf(node, knowledge))).length < 2
  );
}
