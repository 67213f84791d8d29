import { Refusal } from "../cluster/probes/refusal.ts";
import type { Policy } from "../search/policy.ts";
import type { AppliedDecision } from "./applied-decision.ts";
import type { Exchange } from "./http/exchange.ts";
import { asGuardError } from "./http/replies.ts";
import type { Services } from "./services.ts";

/** Of a search that will build nothing, since the cluster refuses it or its caller has left. */
const MOOT = { action: "pass", cost: 0, notes: [] } as const;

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
