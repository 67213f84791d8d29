import type { Facts } from "../estimate/facts.ts";
import type { Shapes, Tree } from "../estimate/tree/tree.ts";
import type { Context } from "../search/context.ts";
import { probeCandidates, withCandidates } from "./candidates.ts";
import { probeFields } from "./fields.ts";
import { measureFiner } from "./finer.ts";
import { Levels } from "./levels.ts";
import { probeOccupied } from "./occupied.ts";
import { probePadding } from "./padding.ts";
import { learn, type Measurement, type Probing } from "./probe.ts";

const MOST_ROUNDS = 10;

/** Asks the cluster until the search is settled or nothing is left to ask. */
export function* measure(
  tree: Tree,
  given: Facts,
  shapes: Shapes,
  context: Context,
  isSettled: (facts: Facts) => boolean,
): Probing<Measurement> {
  if (!context.policy.measure.enabled) return { facts: given, isWhole: false };
  let known = yield* learn(given, [probeFields(tree)]);
  if (!known.isWhole || isSettled(known.facts)) return known;

  const candidates = probeCandidates(tree, known.facts, shapes, context);
  known = yield* withCandidates(known.facts, candidates, probePadding(tree, context));
  const levels = new Levels(tree, shapes, context);
  for (let round = 1; round < MOST_ROUNDS && known.isWhole && !isSettled(known.facts); round++) {
    const level = levels.deeper(known.facts) ?? levels.closer(known.facts);
    const probes = level ? [level] : probeOccupied(tree, known.facts, context);
    if (probes.length === 0) break;
    known = yield* learn(known.facts, probes);
  }
  return !known.isWhole || isSettled(known.facts) ? known : yield* measureFiner(tree, known.facts, context);
}
