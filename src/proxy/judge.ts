import { recallKey } from "../cluster/probes/recall.ts";
import { Refusal } from "../cluster/probes/refusal.ts";
import { decide } from "../decide.ts";
import type { Decision } from "../decision.ts";
import { countingOf } from "../estimate/count/counting.ts";
import { countUncounted } from "../estimate/count/empty.ts";
import { provedOver } from "../guards/proved-over.ts";
import type { History } from "../investigate.ts";
import { recollectionOf } from "../measure/recollection.ts";
import { vet } from "../measure/vet.ts";
import { narrow } from "../rewriters/narrow.ts";
import type { GuardError } from "../search/errors.ts";
import { parseDocument } from "../search/json.ts";
import { narrows, type Policy } from "../search/policy.ts";
import type { Search } from "../search/search.ts";
import { aggregationsKey } from "../search/search.ts";
import { type AppliedDecision, applied } from "./applied-decision.ts";
import { buffersFull } from "./http/buffers.ts";
import type { Exchange } from "./http/exchange.ts";
import { comesSigned } from "./http/exchange.ts";
import { asGuardError } from "./http/replies.ts";
import { clusterFor, rejecting, withoutEdits } from "./policy.ts";
import { identityFor, proberFor } from "./probing.ts";
import type { Services } from "./services.ts";
import type { Trial } from "./trial.ts";

/** As text, as bytes, and in the body of its `_msearch`. */
const COPIES_OF_REWRITE = 3;
const UNNARROWED = "a signed request cannot be edited, so it reads every tier and any time";

const noRoomForCopies = (): GuardError => buffersFull("the rewritten searches. Send fewer at once");

const maybeSecured = ({ config, cluster }: Services): boolean =>
  config.upstream.auth !== undefined || cluster.facts.engine.name === "unknown";

/** Of a search that will build nothing, since the cluster refuses it or its caller has left. */
const MOOT = { action: "pass", cost: 0, notes: [] } as const;

export const judge = (exchange: Exchange<Services>, search: Search, policy: Policy): Promise<AppliedDecision> =>
  judgeWith(exchange, search, policy, policy, undefined);

/** Decides again, now that the engine has shown the search to pass `limit`. What cannot be sent again is rejected. */
export async function judgeProved(
  exchange: Exchange<Services>,
  trial: Trial,
  limit: number,
  mayRepeat: boolean,
): Promise<AppliedDecision> {
  const { policy, wasCapped, wrap } = trial;
  exchange.services.metrics.tried("over");
  const search = { ...trial.search, body: parseDocument(trial.search.text).body };
  const inForce = mayRepeat ? policy : rejecting(policy);
  const proof = { limit: Math.min(limit, policy.buckets.max), wasCapped };
  const decision = await judgeWith(exchange, search, policy, inForce, proof);
  return wrap ? wrapped(decision, wrap) : decision;
}

export function wrapped(decision: AppliedDecision, wrap: (search: Search) => Search): AppliedDecision {
  const trial = decision.trial && { ...decision.trial, wrap };
  return decision.action === "rewrite" ? { ...decision, trial, search: wrap(decision.search) } : { ...decision, trial };
}

/** `policy` names what is remembered, and `inForce` decides this once. */
async function judgeWith(
  exchange: Exchange<Services>,
  search: Search,
  policy: Policy,
  inForce: Policy,
  proof: History["proof"],
): Promise<AppliedDecision> {
  const { request, services, pacer } = exchange;
  const { recall } = services;
  const now = Date.now();
  let key: string | undefined;
  const keyOf = (narrowed: Search): string => (key ??= recallKey(identityFor(exchange), narrowed, policy, now));
  const history: History = {
    proof,
    recall: (narrowed, isClear) =>
      isClear && !recall.hasSurprises(now) ? undefined : recall.get(keyOf(narrowed), policy, now),
  };
  try {
    const usesIndexList = narrows(policy) || search.body[aggregationsKey(search.body)] !== undefined;
    const cluster =
      usesIndexList && services.config.upstream.auth
        ? await clusterFor(exchange, search.targets, search.params)
        : services.cluster.facts;
    while (pacer?.isTired) await pacer.rest();
    const lease = services.buffers.leaseOf(exchange.response);
    if (lease.hasRefused) throw noRoomForCopies();
    const signed = comesSigned(exchange);
    const steps = decide(search, { policy: signed ? withoutEdits(inForce) : inForce, cluster, now }, history);
    const first = steps.next();
    const decision = first.done ? first.value : await proberFor(exchange)(steps, policy.measure, first);
    if (
      decision.action === "rewrite" &&
      policy.mode === "enforce" &&
      !lease.take(COPIES_OF_REWRITE * decision.search.text.length)
    )
      throw noRoomForCopies();
    const { tree, evidence } = decision.grounds;
    if (evidence.source === "recollection") services.metrics.measured("cached");
    // A quick failure is cheap to ask again.
    const isWorthKeeping = evidence.isWhole || !evidence.finding || Date.now() - now >= policy.measure.timeout / 2;
    if (proof || (evidence.source === "measurement" && isWorthKeeping)) {
      const outcome = evidence.finding ? "convicted" : "open";
      recall.keep(keyOf(tree.search), { ...recollectionOf(tree, evidence, now), proof, outcome }, now);
      if (proof && (evidence.finding?.rule === provedOver || !policy.measure.enabled)) recall.noteSurprise(policy, now);
    }
    const isUnseen = !proof && (evidence.source === "request" || !evidence.isWhole);
    if (decision.action === "reject" && isUnseen && (policy.measure.enabled || maybeSecured(services))) {
      await proberFor(exchange)(vet(tree, !evidence.isWhole), policy.measure);
    }
    const trial = trialOf(decision, search, policy, key, services.cluster.facts.maxBuckets);
    const inMode = applied(decision, policy, trial);
    // A pass that is on trial is counted once it has held.
    services.decisions.decided(request, inMode.action, policy, search, decision, trial !== undefined);
    const isUnnarrowed =
      signed && narrow(search, { policy, cluster, now }).changes.some(({ isPrecaution }) => !isPrecaution);
    return isUnnarrowed && policy.mode === "enforce" ? { ...inMode, notes: [...inMode.notes, UNNARROWED] } : inMode;
  } catch (error) {
    return judgeFailure(exchange, error, search.targets, policy);
  }
}

function trialOf(
  decision: Decision,
  { kind, targets, params, text }: Search,
  policy: Policy,
  key: string | undefined,
  engineLimit: number | undefined,
): Trial | undefined {
  if (decision.action === "reject" || (decision.action === "rewrite" && policy.mode === "observe")) return undefined;
  const { tree, evidence } = decision.grounds;
  const isTrusted = !evidence.isWhole && !evidence.finding && policy.measure.onFailure === "pass";
  if (isTrusted || (decision.estimate.cost === 0 && evidence.source === "request")) return undefined;
  const { max } = policy.buckets;
  const isInDoubt = evidence.source !== "request" || decision.isUndecided;
  const mayPassUncounted =
    decision.isUndecided &&
    (engineLimit === undefined || countUncounted(tree.roots, countingOf(evidence.facts, new Map())) > 0);
  return {
    search: { kind, targets, params, text },
    policy,
    key,
    isInDoubt,
    wasCapped: decision.changes.some(({ rule }) => rule === "cap-buckets"),
    countsBuckets: max < evidence.facts.engineLimit || mayPassUncounted,
  };
}

/** For a trial that has proved nothing against its search. `hasHeld` where the engine has answered it. */
export function endTrial(
  { services }: Exchange<Services>,
  { action, cost, trial }: AppliedDecision,
  hasHeld: boolean,
): void {
  if (!trial) return;
  if (action === "pass") services.decisions.passed(trial.policy, cost);
  if (hasHeld && trial.isInDoubt) services.metrics.tried("held");
  if (hasHeld && trial.key) services.recall.noteHeld(trial.key, Date.now());
}

/** For a search whose measurement or rendering has ended in an error. */
export function judgeFailure(
  exchange: Exchange<Services>,
  error: unknown,
  targets: readonly string[],
  policy: Policy,
): AppliedDecision {
  // The search itself will fail as its probe did, and the engine's error then points into the caller's own text.
  if (error instanceof Refusal) return policy.mode === "observe" || error.isSyntax ? MOOT : { ...MOOT, refusal: error };
  return exchange.response.destroyed ? MOOT : judgeUnreadable(exchange, error, targets, policy);
}

/** For a search that could not be read, or that the guard itself failed on. */
export function judgeUnreadable(
  exchange: Exchange<Services>,
  cause: unknown,
  targets: readonly string[],
  policy: Policy,
): AppliedDecision {
  const error = asGuardError(exchange, cause);
  const action = policy.onUnreadable === "pass" ? "pass" : policy.mode === "observe" ? "would-reject" : "reject";
  exchange.services.decisions.unreadable(exchange.request, action, policy, targets, error);
  const unbounded = { cost: Infinity, notes: [] };
  return action === "reject" ? { action, error, ...unbounded } : { action, ...unbounded };
}
