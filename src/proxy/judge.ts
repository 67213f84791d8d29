import { Refusal } from "../cluster/probes/send-probe.ts";
import { policyFor } from "../config/policies.ts";
import { deliberate } from "../decide.ts";
import type { Decision } from "../decision.ts";
import type { Policy } from "../search/policy.ts";
import type { Search } from "../search/search.ts";
import type { Exchange } from "./http/exchange.ts";
import { measureFor } from "./probing.ts";
import { asGuardError } from "./http/replies.ts";
import type { Params } from "./http/url.ts";
import type { Verdict } from "./applied-decision.ts";

/** Most searches are judged at once, and are spared a promise. */
export type Eventually<T> = T | Promise<T>;

export const andThen = <T, U>(value: Eventually<T>, next: (value: T) => Eventually<U>): Eventually<U> =>
  value instanceof Promise ? value.then(next) : next(value);

export const allOf = <T>(values: Eventually<T>[]): Eventually<T[]> =>
  values.some((value) => value instanceof Promise) ? Promise.all(values) : (values as T[]);

/** Waits for the list of indices where a name is new, as it may lead to those of another policy. */
export function policyOf(
  { request, services }: Exchange,
  targets: readonly string[],
  params: Params,
): Eventually<Policy> {
  return andThen(services.cluster.indices.catchUp(targets), () =>
    policyFor(services.config, { targets, params, headers: request.headers }, services.cluster.facts),
  );
}

function decideOn(exchange: Exchange, search: Search, policy: Policy): Eventually<Decision> {
  const steps = deliberate(search, { policy, cluster: exchange.services.cluster.facts, now: Date.now() });
  const first = steps.next();
  return first.done ? first.value : measureFor(exchange)(steps, policy.measure, first);
}

/** Of a search that will build nothing, since the cluster refuses it or its caller has left. */
const MOOT = { action: "pass", cost: 0, notes: [] } as const;

export function judge(exchange: Exchange, search: Search, policy: Policy): Eventually<Verdict> {
  const onDecision = (decision: Decision): Verdict => {
    const verdict = verdictOf(decision, policy);
    exchange.services.decisions.decided(exchange.request, verdict.action, policy, search, decision);
    return verdict;
  };
  const onError = (error: unknown): Verdict => judgeFailure(exchange, error, search.targets, policy);
  try {
    const decision = decideOn(exchange, search, policy);
    return decision instanceof Promise ? decision.then(onDecision, onError) : onDecision(decision);
  } catch (error) {
    return onError(error);
  }
}

/** For a search whose measurement or rendering has ended in an error. */
export function judgeFailure(exchange: Exchange, error: unknown, targets: readonly string[], policy: Policy): Verdict {
  if (error instanceof Refusal) return policy.mode === "observe" ? MOOT : { ...MOOT, refusal: error };
  return exchange.response.destroyed ? MOOT : judgeUnreadable(exchange, error, targets, policy);
}

function verdictOf(decision: Decision, { mode }: Policy): Verdict {
  const cost = decision.estimate.cost;
  if (mode === "observe") {
    return { action: decision.action === "pass" ? "pass" : `would-${decision.action}`, cost, notes: [] };
  }
  if (decision.action === "reject") return { action: "reject", cost, notes: decision.warnings, error: decision.error };
  if (decision.action === "pass") return { action: "pass", cost, notes: decision.warnings };
  const notes = [...decision.changes.map(({ description }) => description), ...decision.warnings];
  return { action: "rewrite", cost, notes, search: decision.search };
}

/** For a search that could not be read, or that the guard itself failed on. */
export function judgeUnreadable(
  exchange: Exchange,
  cause: unknown,
  targets: readonly string[],
  policy: Policy,
): Verdict {
  const error = asGuardError(exchange, cause);
  const action = policy.onUnreadable === "pass" ? "pass" : policy.mode === "observe" ? "would-reject" : "reject";
  exchange.services.decisions.unreadable(exchange.request, action, policy, targets, error);
  const unbounded = { cost: Infinity, notes: [] };
  return action === "reject" ? { action, error, ...unbounded } : { action, ...unbounded };
}
