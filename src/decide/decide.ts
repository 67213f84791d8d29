import { estimate } from "../estimate/estimate.ts";
import { factsOf } from "../estimate/facts.ts";
import { peakOf } from "../estimate/heap/peak.ts";
import { labelForViewer, readTree } from "../estimate/tree/tree.ts";
import { provedOver } from "../guards/proved-over.ts";
import type { Finding, Subject } from "../guards/rule.ts";
import { check } from "../guards/rules.ts";
import { tooMuchHeap } from "../guards/too-much-heap.ts";
import type { Pieces } from "../measure/earlier-run.ts";
import type { Probing } from "../measure/probe.ts";
import { cap, isWorthCapping } from "../rewriters/cap.ts";
import { clampSize } from "../rewriters/clamp-size.ts";
import { revised, UNCHANGED } from "../rewriters/draft.ts";
import { fitToData } from "../rewriters/fit-to-data.ts";
import { narrow } from "../rewriters/narrow.ts";
import { type Context, mayCap, mayEdit } from "../search/context.ts";
import { hasViewer } from "../search/policy.ts";
import type { Search } from "../search/search.ts";
import { isSmall } from "../split/plan.ts";
import { type Decision, type DecisionInputs, forward, inPieces, planOf, reject } from "./decision.ts";
import { atWorst, investigate, type SearchHistory, unmeasured, withShardsThatFetch } from "./investigate.ts";
import { hasLargeQuery, mayBeLarge, sampleForHeap, sampleOfQuery } from "./predict-heap.ts";

/** Stops only to have probes sent. Throws a `GuardError` past a reading limit. */
export function* decide(sent: Search, context: Context, history: SearchHistory = {}): Probing<Decision> {
  const { policy, cluster, now, restriction } = context;
  const narrowed = narrow(sent, context);
  const tree = readTree(narrowed.search, now);
  if (hasViewer(policy)) labelForViewer(tree);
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

  const ofQuery = hasLargeQuery(subject) && overHeap({ ...subject, facts: yield* sampleOfQuery(subject, facts) });
  if (ofQuery)
    return reject({ subject, evidence: unmeasured(ofQuery.subject), draft: clamped, pieces: "impossible" }, ofQuery);
  const investigated = yield* investigate(subject, history);
  const evidence = policy.hits ? yield* withShardsThatFetch(subject, investigated) : investigated;
  const draft = mayEdit(context)
    ? revised(tree, clamped, "fit-to-data", fitToData(tree, evidence.facts, shapes, policy))
    : clamped;
  const piecesBy = (isOnePiece: boolean): Pieces | undefined =>
    restriction !== undefined || isOnePiece ? "impossible" : history.pieces?.(tree.search);
  const inputs = {
    subject,
    evidence,
    draft,
    pieces: piecesBy(!evidence.finding && isSmall(evidence.estimate, policy)),
  };
  const decision = conclude(inputs);
  if (decision.action === "reject" || !mayBeLarge(peakOf(tree, evidence.facts, decision.shapes), subject))
    return decision;
  const sampled = yield* sampleForHeap(subject, evidence.facts, decision.shapes);
  return conclude({ ...inputs, evidence: { ...evidence, facts: sampled }, pieces: piecesBy(false) });
}

function conclude(inputs: DecisionInputs): Decision {
  const { subject, draft, evidence, pieces } = inputs;
  const { facts } = evidence;
  const isAsRead = facts === subject.facts && draft.shapes === subject.shapes;
  const measured = isAsRead ? subject : { ...subject, facts, shapes: draft.shapes, estimate: evidence.estimate };
  const excess = check("measured", measured);
  if (excess) return reject(inputs, excess);

  const peak = facts.sample && peakOf(subject.tree, facts, draft.shapes);
  const finding = evidence.finding ?? (peak && overHeap({ ...measured, policy: evidence.enforced }));
  const isLarge = peak !== undefined && peak.bytes >= subject.policy.memory.large;
  const plan = finding || isLarge || pieces === "needed" ? planOf(inputs) : undefined;
  if (plan) return inPieces(inputs, plan);
  if (!finding) return forward(inputs, draft);
  if (finding.rule === provedOver || (peak && !evidence.finding && !isWorthCapping(peak)))
    return reject(inputs, finding);

  // A search that is capped for its heap gets no second cap, so this one also keeps it within the budget.
  const enforced = evidence.finding ? evidence.enforced : subject.policy;
  const capped = mayCap(subject) ? cap(subject.tree, facts, draft, enforced) : draft;
  const after = estimate(subject.tree, facts, capped.shapes);
  const left = check("budget", { ...measured, policy: evidence.enforced, shapes: capped.shapes, estimate: after });
  return left ? reject(inputs, left) : forward(inputs, capped, after);
}

const overHeap = (subject: Subject): Finding | undefined =>
  tooMuchHeap.isBroken(subject) ? { rule: tooMuchHeap, subject } : undefined;

/** What an undecided search gets if its trial fails, for those who run none. */
export function worstCaseOf(decision: Decision): Decision {
  const { inputs, isUndecided } = decision;
  return isUndecided
    ? { ...conclude({ ...inputs, evidence: atWorst(inputs.evidence, inputs.subject) }), isUndecided }
    : decision;
}
