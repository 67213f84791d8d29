import { decide } from "../decide.ts";
import { type Decision, isBlocked } from "../decision.ts";
import type { Proof } from "../measure/earlier-run.ts";
import { preflight, preflightAggregations, preflightCaller } from "../measure/preflight.ts";
import { narrow } from "../rewriters/narrow.ts";
import type { Context } from "../search/context.ts";
import type { GuardError } from "../search/errors.ts";
import { holdsMark } from "../search/json.ts";
import { narrows, type Policy } from "../search/policy.ts";
import { aggregationsKey, type Search } from "../search/search.ts";
import { loadOf } from "./admit.ts";
import { type AppliedDecision, applied } from "./applied-decision.ts";
import { buffersFull } from "./http/buffers.ts";
import { comesSigned, type Exchange, leaseOf } from "./http/exchange.ts";
import { Past } from "./past.ts";
import { clusterFor, rejecting, withoutEdits, withoutPieces } from "./policy.ts";
import { identityFor, proberFor } from "./probing.ts";
import type { Services } from "./services.ts";
import { type Trial, trialOf, withBody } from "./trial.ts";
import { judgeFailure } from "./unjudged.ts";

/** As text, as bytes, and in the body of its `_msearch`. */
const COPIES_OF_REWRITE = 3;
const UNNARROWED = "a signed request cannot be edited, so it reads every tier and any time";

const noRoomForCopies = (): GuardError => buffersFull("the rewritten searches. Send fewer at once");

const maybeSecured = ({ config, cluster }: Services): boolean =>
  config.upstream.auth !== undefined || cluster.facts.engine.name === "unknown";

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
  const search = withBody(trial.search);
  const inForce = mayRepeat ? policy : rejecting(policy);
  const proof = { limit: Math.min(limit, policy.buckets.max), wasCapped };
  const decision = await judgeWith(exchange, search, policy, inForce, proof);
  return wrap ? wrapped(decision, wrap) : decision;
}

export function wrapped(decision: AppliedDecision, wrap: (search: Search) => Search): AppliedDecision {
  const { trial, split } = decision;
  const again = {
    trial: trial && { ...trial, wrap },
    split: split && { ...split, otherwise: async () => wrapped(await split.otherwise(), wrap) },
  };
  return decision.action === "rewrite"
    ? { ...decision, ...again, search: wrap(decision.search) }
    : { ...decision, ...again };
}

/** `policy` names what is remembered, and `inForce` decides this once. */
async function judgeWith(
  exchange: Exchange<Services>,
  search: Search,
  policy: Policy,
  inForce: Policy,
  proof: Proof | undefined,
): Promise<AppliedDecision> {
  const { request, services } = exchange;
  const now = Date.now();
  const past = new Past(exchange, policy, now, proof);
  try {
    const usesIndexList = narrows(policy) || search.body[aggregationsKey(search.body)] !== undefined;
    const cluster =
      usesIndexList && services.config.upstream.auth
        ? await clusterFor(exchange, search.targets, search.params)
        : services.cluster.facts;
    const signed = comesSigned(exchange);
    const decision = await decideAs(
      exchange,
      search,
      { policy: signed ? withoutEdits(inForce) : inForce, cluster, now },
      past,
    );
    const trial = trialOf(decision, search, policy, past.key, services.cluster.facts.maxBuckets);
    const isAdmitted =
      services.config.admission.heavy !== "off" && decision.action !== "reject" && policy.mode === "enforce";
    const inMode = applied(decision, policy, trial, isAdmitted ? loadOf(services, search, decision, now) : undefined);
    // A pass that is on trial is counted once it has held.
    const record = (pieces?: number): void =>
      services.decisions.decided(request, inMode.action, policy, search, decision, {
        isOnTrial: trial !== undefined,
        pieces,
        fingerprint: inMode.load?.fingerprint,
      });

    if (inMode.action === "rewrite" && decision.action === "rewrite" && decision.plan) {
      const otherwise = (): Promise<AppliedDecision> => {
        services.recall.notePieces(past.keyOf(decision.inputs.tree.search), "impossible", policy, Date.now());
        return judgeWith(exchange, search, policy, withoutPieces(inForce), proof);
      };
      const isPrecaution = decision.inputs.evidence.finding === undefined;
      return { ...inMode, split: { plan: decision.plan, isPrecaution, record, otherwise } };
    }
    record();
    const isUnnarrowed =
      signed && narrow(search, { policy, cluster, now }).changes.some(({ isPrecaution }) => !isPrecaution);
    return isUnnarrowed && policy.mode === "enforce" ? { ...inMode, notes: [...inMode.notes, UNNARROWED] } : inMode;
  } catch (error) {
    return judgeFailure(exchange, error, search.targets, policy);
  }
}

/** Sends the decision's probes as the caller. Fails with a `Refusal` where the cluster would refuse the search. */
async function decideAs(exchange: Exchange<Services>, search: Search, context: Context, past: Past): Promise<Decision> {
  const { services, pacer } = exchange;
  const { mode, measure } = context.policy;
  while (pacer?.isTired) await pacer.rest();
  const lease = leaseOf(exchange);
  if (lease.hasRunOut) throw noRoomForCopies();
  const steps = decide(search, context, past);
  const first = steps.next();
  const decision = first.done ? first.value : await proberFor(exchange)(steps, measure, first);
  const copies =
    decision.action === "rewrite" && mode === "enforce" ? COPIES_OF_REWRITE * decision.search.text.length : 0;
  if (copies > 0 && !lease.take(copies)) throw noRoomForCopies();
  past.keep(decision);

  const { tree, evidence } = decision.inputs;
  if (decision.action !== "reject" || past.proof) return decision;
  const isUnseen = evidence.source === "request" || !evidence.isWhole;
  // A search whose check does not parse is forwarded, so the check must be a true copy.
  const mayPreflight = search.kind === "search" && !isBlocked(decision) && !holdsMark(search.text);
  // First, as the engine parses a search before it looks at any field.
  if (mayPreflight && measure.enabled) await proberFor(exchange)(preflightAggregations(tree), measure);
  const isSecured = maybeSecured(services);
  if (isUnseen && mayPreflight && (measure.enabled || isSecured)) {
    await proberFor(exchange)(preflight(tree, !evidence.isWhole, !isSecured), measure);
  } else if (isSecured && !(evidence.source === "measurement" && identityFor(exchange).login.wasAnswered)) {
    await proberFor(exchange)(preflightCaller(tree.search), measure);
  }
  return decision;
}
