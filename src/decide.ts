import { type Decision, type DecisionInputs, forward, inPieces, planOf, reject } from "./decision.ts";
import { estimate } from "./estimate/estimate.ts";
import { factsOf } from "./estimate/facts.ts";
import { readTree } from "./estimate/tree/tree.ts";
import { provedOver } from "./guards/proved-over.ts";
import type { Subject } from "./guards/rule.ts";
import { check } from "./guards/rules.ts";
import { atWorst, investigate, type SearchHistory, unmeasured } from "./investigate.ts";
import type { Probing } from "./measure/probe.ts";
import { bearableOnShard, exceedsReduceMemory } from "./measure/reduce-memory.ts";
import { cap } from "./rewriters/cap.ts";
import { clampSize } from "./rewriters/clamp-size.ts";
import { revised, UNCHANGED } from "./rewriters/draft.ts";
import { fitToData } from "./rewriters/fit-to-data.ts";
import { narrow } from "./rewriters/narrow.ts";
import { type Context, mayCap, mayEdit } from "./search/context.ts";
import type { Search } from "./search/search.ts";
import { isSmall } from "./split/plan.ts";

/** Stops only to have probes sent. Throws a `GuardError` past a reading limit. */
export function* decide(sent: Search, context: Context, history: SearchHistory = {}): Probing<Decision> {
  const { policy, cluster, now, restriction } = context;
  const narrowed = narrow(sent, context);
  const tree = readTree(narrowed.search, now);
  // Before measuring, which a clamp may make needless.
  const clamped = mayEdit(context) ? revised(tree, UNCHANGED, "clamp-size", clampSize(tree, policy)) : UNCHANGED;
  const [facts, { shapes }] = [factsOf(tree.search, cluster), clamped];
  const first = estimate(tree, facts, shapes);
  const subject: Subject = {
    policy,
    cluster,
    now,
    restriction,
    sent,
    narrowed,
    tree,
    facts,
    shapes,
    estimate: first,
    proof: undefined,
  };
  const ban = check("request", subject);
  if (ban) return reject({ subject, evidence: unmeasured(subject), draft: clamped, pieces: undefined }, ban);

  const evidence = yield* investigate(subject, history);
  const draft = mayEdit(context)
    ? revised(tree, clamped, "fit-to-data", fitToData(tree, evidence.facts, shapes, policy))
    : clamped;
  const isWhole = restriction !== undefined || (!evidence.finding && isSmall(evidence.estimate, policy));
  const pieces = isWhole ? "impossible" : history.pieces?.(tree.search);
  const inputs: DecisionInputs = { subject, evidence, draft, pieces };

  const mayFillReducer = !evidence.finding && evidence.estimate.perShard > bearableOnShard(evidence.facts, policy);
  if (pieces || !mayFillReducer || !planOf(inputs)) return conclude(inputs);
  const isNeeded = yield* exceedsReduceMemory(tree, evidence.facts, policy);
  return conclude({ ...inputs, pieces: isNeeded ? "needed" : "needless" });
}

function conclude(inputs: DecisionInputs): Decision {
  const { subject, draft, evidence, pieces } = inputs;
  const { facts, finding, enforced } = evidence;
  const isAsRead = facts === subject.facts && draft.shapes === subject.shapes;
  const measured = isAsRead ? subject : { ...subject, facts, shapes: draft.shapes, estimate: evidence.estimate };
  const excess = check("measured", measured);
  if (excess) return reject(inputs, excess);
  const plan = finding || pieces === "needed" ? planOf(inputs) : undefined;
  if (plan) return inPieces(inputs, plan);
  if (!finding) return forward(inputs, draft);
  if (finding.rule === provedOver) return reject(inputs, finding);

  const capped = mayCap(subject) ? cap(subject.tree, facts, draft, enforced) : draft;
  const after = estimate(subject.tree, facts, capped.shapes);
  const left = check("budget", { ...measured, policy: enforced, shapes: capped.shapes, estimate: after });
  return left ? reject(inputs, left) : forward(inputs, capped, after);
}

/** What an undecided search gets if its trial fails, for those who run none. */
export function worstCaseOf(decision: Decision): Decision {
  const { inputs, isUndecided } = decision;
  return isUndecided
    ? { ...conclude({ ...inputs, evidence: atWorst(inputs.evidence, inputs.subject) }), isUndecided }
    : decision;
}
