import type { Caller } from "../cluster/caller.ts";
import { askAs } from "../cluster/probes/send-probe.ts";
import { policyAllows } from "../guards/rule.ts";
import { GuardError } from "../search/errors.ts";
import type { Policy } from "../search/policy.ts";
import { formatDuration } from "../search/units.ts";
import { RUNNING } from "./endpoints/async-search.ts";
import type { Item } from "./item.ts";
import type { Services } from "./services.ts";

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
  for (const { kind, policy } of items) {
    const isLimited = policy?.time && policy.mode === "enforce" && kind !== "index-filter";
    if (isLimited && (policy.time?.max ?? 0) < (strictest?.time?.max ?? Infinity)) strictest = policy;
  }
  return timeLimitOf(strictest);
}

/** Deleting an asynchronous search cancels it. One that has ended keeps its result. Gives whether it was cancelled. */
export async function cancelIfRunning(caller: Caller, { upstream }: Services, path: string): Promise<boolean> {
  try {
    const state = await askAs(caller, upstream, { method: "GET", path: `${path}?filter_path=is_running,state` });
    if (!RUNNING.test(state)) return false;
    await askAs(caller, upstream, { method: "DELETE", path });
    return true;
  } catch {
    // It has expired or was deleted, or the caller's credentials no longer work.
    return false;
  }
}
