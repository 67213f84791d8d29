import { policyAllows } from "../guards/rule.ts";
import { GuardError } from "../search/errors.ts";
import type { Policy } from "../search/policy.ts";
import { formatDuration } from "../search/units.ts";
import type { Item } from "./item.ts";

export interface TimeLimit {
  ms: number;
  error: GuardError;
}

export function timeLimitOf(policy: Policy | undefined): TimeLimit | undefined {
  if (!policy?.time || policy.mode !== "enforce") return undefined;
  const allowed = `${policyAllows(policy)} ${formatDuration(policy.time.max)} (time.max)`;
  const reason = `The search was cancelled, as it ran too long; ${allowed}. Shorten its time range, or simplify its query and scripts.`;
  return { ms: policy.time.max, error: new GuardError("took-too-long", reason) };
}

/** The searches of one request can only be cancelled together. */
export function strictestTimeLimit(items: readonly Item[]): TimeLimit | undefined {
  let strictest: Policy | undefined;
  for (const { kind, policy, isUnjudged } of items) {
    const isLimited = policy?.time && policy.mode === "enforce" && kind !== "index-filter" && !isUnjudged;
    if (isLimited && (policy.time?.max ?? 0) < (strictest?.time?.max ?? Infinity)) strictest = policy;
  }
  return timeLimitOf(strictest);
}
