import { type Decision, type DecisionInputs, forward, inPieces, planOf, refuse, reject } from "./decision.ts";
import { estimate } from "./estimate/estimate.ts";
import { readTree } from "./estimate/tree/tree.ts";
import { blocked } from "./guards/blocked.ts";
import { guard } from "./guards/guards.ts";
import { provedOver } from "./guards/proved-over.ts";
import { rangeTooLong } from "./guards/range-too-long.ts";
import { tooManyHits } from "./guards/too-many-hits.ts";
import { atWorst, type History, investigate, unexamined } from "./investigate.ts";
import type { Probing } from "./measure/probe.ts";
import { bearableOnShard, exceedsReduceMemory } from "./measure/reduce-memory.ts";
import { cap } from "./rewriters/cap.ts";
import { clampSize } from "./rewriters/clamp-size.ts";
import { revised, UNCHANGED } from "./rewriters/draft.ts";
import { fitToData } from "./rewriters/fit-to-data.ts";
import { narrow } from "./rewriters/narrow.ts";
import type { Context } from "./search/context.ts";
import type { Search } from "./search/search.ts";
import { isSmall } from "./split/plan.ts";

/** Stops only to have probes sent. Throws a `GuardError` past a reading limit. */
export function* decide(sent: Search, context: Context, history: History = {}): Probing<Decision> {
  const { policy, now } = context;
  const narrowed = narrow(sent, context);
  const tree = readTree(narrowed.search, now);
  const ban = blocked(sent, context) ?? rangeTooLong(narrowed, context);
  if (ban) return refuse({ narrowed, tree, evidence: unexamined(tree, context), draft: UNCHANGED, policy, now }, ban);

  // Before measuring, which a clamp may make needless.
  const clamped = revised(tree, UNCHANGED, "clamp-size", clampSize(tree, policy));
  const evidence = yield* investigate(tree, clamped.shapes, narrowed.tierFilters, context, history);
  const draft = revised(tree, clamped, "fit-to-data", fitToData(tree, evidence.facts, clamped.shapes, policy));
  const pieces = history.pieces?.(tree.search, !evidence.finding && isSmall(evidence.estimate, policy));
  const inputs = { narrowed, tree, evidence, draft, policy, now, pieces };

  const mayFillReducer = !evidence.finding && evidence.estimate.perShard > bearableOnShard(evidence.facts, policy);
  if (pieces || !mayFillReducer || !planOf(inputs)) return conclude(inputs);
  return conclude({
    ...inputs,
    pieces: (yield* exceedsReduceMemory(tree, evidence.facts, policy)) ? "needed" : "needless",
  });
}

function conclude(inputs: DecisionInputs): Decision {
  const { tree, draft, evidence, pieces } = inputs;
  const { facts, finding, enforced } = evidence;
  const excess = tooManyHits(tree, facts, draft.shapes, inputs.policy);
  if (excess) return refuse(inputs, excess);
  const plan = finding || pieces === "needed" ? planOf(inputs) : undefined;
  if (plan) return inPieces(inputs, plan);
  if (!finding) return forward(inputs, draft);
  if (finding.rule === provedOver) return reject(inputs, finding);

  const capped = cap(tree, facts, draft, enforced);
  const after = estimate(tree, facts, capped.shapes);
  const left = guard(after, enforced);
  return left ? reject(inputs, left) : forward(inputs, capped, after);
}

/** What an undecided search gets if its trial fails, for those who run none. */
export function worstCaseOf(decision: Decision): Decision {
  const { inputs, isUndecided } = decision;
  return isUndecided
    ? { ...conclude({ ...inputs, evidence: atWorst(inputs.evidence, inputs.policy) }), isUndecided }
    : decision;
}
