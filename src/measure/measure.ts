import { type Estimate, estimate } from "../estimate/estimate.ts";
import { factorOf, findLocks, smaller } from "../rewriters/knobs.ts";
import type { Tree } from "../estimate/tree/tree.ts";
import { firstFinding } from "../guards/guards.ts";
import { isWorthFitting } from "../rewriters/fit-to-data.ts";
import type { Policy } from "../search/policy.ts";
import type { Subject } from "./budget.ts";
import { probeCandidates } from "./candidates.ts";
import { probeFields } from "./fields.ts";
import { measureFiner } from "./finer.ts";
import { Levels } from "./levels.ts";
import { probeOccupied } from "./occupied.ts";
import { probePadding } from "./padding.ts";
import type { Measuring } from "./probe.ts";

const MOST_ROUNDS = 10;

/** A search that is over for sure is measured only where its cap would come out much better for it. */
export function needsMeasuring(tree: Tree, known: Estimate, policy: Policy): boolean {
  if (policy.sizes.fitToData && tree.all.some(isWorthFitting)) return true;
  if (!firstFinding(known, policy)) return false;
  return known.least <= policy.buckets.max || (policy.buckets.onExcess === "cap" && known.response > 2 * known.least);
}

/** Asks the cluster until the search is decided or nothing is left to ask. False where an answer did not come. */
export function* measure(subject: Subject): Measuring<boolean> {
  const { search, tree, knowledge, policy } = subject;
  if (!policy.measure.enabled || !(yield [probeFields(search, tree, knowledge)])) return false;
  if (isDecided(subject)) return true;

  const keys = [...probeCandidates(subject), ...probePadding(subject)];
  if (keys.length > 0 && !(yield keys)) return false;
  const levels = new Levels(subject);
  for (let round = 1; round < MOST_ROUNDS && !isDecided(subject); round++) {
    const level = levels.deeper() ?? levels.closer();
    const probes = level ? [level] : probeOccupied(subject);
    if (probes.length === 0) break;
    if (!(yield probes)) return false;
  }
  return isDecided(subject) || (yield* measureFiner(subject));
}

function isDecided({ tree, knowledge, policy }: Subject): boolean {
  const known = estimate(tree, knowledge);
  if (!firstFinding(known, policy)) return true;
  if (known.least <= policy.buckets.max) return false;
  if (policy.buckets.onExcess === "reject" || known.cost <= 2 * known.least) return true;
  // With one aggregation to shrink, there is no wrong one to pick.
  const locks = findLocks(tree, policy);
  return tree.all.filter((node) => !locks.has(node) && smaller(node, factorOf(node, knowledge))).length < 2;
}
