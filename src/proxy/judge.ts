import { Refusal } from "../cluster/probes/send-probe.ts";
import { policyFor } from "../config/policies.ts";
import { decide } from "../decide.ts";
import type { Decision } from "../decision.ts";
import type { Policy } from "../search/policy.ts";
import type { Search } from "../search/search.ts";
import type { AppliedDecision } from "./applied-decision.ts";
import type { Exchange } from "./http/exchange.ts";
import { asGuardError } from "./http/replies.ts";
import type { Params } from "./http/url.ts";
import { proberFor } from "./probing.ts";
import type { Services } from "./services.ts";

/** Waits for the list of indices where a name is new, as it may lead to those of another policy. */
export async function policyOf(
  { request, services }: Exchange<Services>,
  targets: readonly string[],
  params: Params,
): Promise<Policy> {
  await services.cluster.indices.catchUp(targets);
  return policyFor(services.config, { targets, params, headers: request.headers }, services.cluster.facts);
}

/** Of a search that will build nothing, since the cluster refuses it or its caller has left. */
const MOOT = { action: "pass", cost: 0, notes: [] } as const;

export async function judge(exchange: Exchange<Services>, search: Search, policy: Policy): Promise<AppliedDecision> {
  const { request, services } = exchange;
  try {
    const steps = decide(search, { policy, cluster: services.cluster.facts, now: Date.now() });
    const first = steps.next();
    const decision = first.done ? first.value : await proberFor(exchange)(steps, policy.measure, first);
    const inMode = applied(decision, policy);
    services.decisions.decided(request, inMode.action, policy, search, decision);
    return inMode;
  } catch (error) {
    return judgeFailure(exchange, error, search.targets, policy);
  }
}

/** For a search whose measurement or rendering has ended in an error. */
export function judgeFailure(
  exchange: Exchange<Services>,
  error: unknown,
  targets: readonly string[],
  policy: Policy,
): AppliedDecision {
  if (error instanceof Refusal) return policy.mode === "observe" ? MOOT : { ...MOOT, refusal: error };
  return exchange.response.destroyed ? MOOT : judgeUnreadable(exchange, error, targets, policy);
}

function applied(decision: Decision, { mode }: Policy): AppliedDecision {
  const cost = decision.estimate.cost;
  if (mode === "observe") {
    return { action: decision.action === "pass" ? "pass" : `would-${decision.action}`, cost, notes: [] };
  }
  if (decision.action === "reject") return { action: "reject", cost, notes: decision.warnings, error: decision.error };
  if (decision.action === "pass") return { action: "pass", cost, notes: decision.warnings };
  const told = decision.changes.filter(({ isPrecaution }) => !isPrecaution);
  const notes = [...told.map(({ description }) => description), ...decision.warnings];
  return { action: "rewrite", cost, notes, search: decision.search };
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
