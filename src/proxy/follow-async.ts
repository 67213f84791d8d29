import { setTimeout as sleep } from "node:timers/promises";
import { Refusal } from "../cluster/probes/refusal.ts";
import { askAs } from "../cluster/probes/send-probe.ts";
import type { Execution } from "../execution/execution.ts";
import { LONG_WAIT } from "../execution/order.ts";
import { GuardError } from "../search/errors.ts";
import { SECOND } from "../search/units.ts";
import { RUNNING } from "./endpoints/async-search.ts";
import type { AsyncPaths } from "./endpoints/routes.ts";
import type { Services } from "./services.ts";
import { LONGEST_SILENCE } from "./submissions.ts";

// An asynchronous search keeps its record after its submit has been answered. Its caller's polls show when it ends.
// Where those stop or go to another replica, the guard asks as the caller. Where it cannot ask, a long silence ends
// the record, unless a time limit is still to come.

const [LEAST_PAUSE, LONGEST_PAUSE] = [SECOND, 5 * SECOND];
const PATIENCE = 5 * SECOND;
const TRIES_TO_CANCEL = 5;
const FIELDS = "filter_path=is_running,state,completion_status,start_time_in_millis,completion_time_in_millis";

/** A poll that finds the search gone has to know why, so the reason is noted first. */
type BeforeDeleting = (reason: GuardError) => Promise<void>;

/** Ends the record when its search has ended. Resolves with whether the search had to be deleted, as it was cancelled. */
export async function followAsync(
  services: Services,
  execution: Execution,
  paths: AsyncPaths,
  beforeDeleting: BeforeDeleting,
): Promise<boolean> {
  const mayAsk = paths.outlastsFetch && execution.grant !== undefined && execution.caller.credentials === "reusable";
  const longestSilence = mayAsk || execution.memory.nodeHeap > 0 ? LONGEST_SILENCE : LONG_WAIT;
  const silence = (): number => performance.now() - (execution.seenRunningAt ?? 0);
  const isOver = (): boolean => execution.state === "done" || execution.reason !== undefined;
  execution.seenRunningAt = performance.now();
  try {
    while (!isOver() && (silence() < longestSilence || execution.hasTimeLimit)) {
      const pause = Math.min(LONGEST_PAUSE, Math.max(LEAST_PAUSE, (performance.now() - execution.arrivedAt) / 8));
      await sleep(pause, undefined, { ref: false, signal: execution.signal }).catch(() => {});
      if (mayAsk && !isOver() && silence() >= pause - 1 && (await isRunning(services, execution, paths)) === false)
        break;
    }
    return execution.state !== "done" && (await cancel(services, execution, paths, beforeDeleting));
  } finally {
    services.scheduler.end(execution);
  }
}

/** Deleting an asynchronous search cancels it. One that has ended keeps its result. */
async function cancel(
  services: Services,
  execution: Execution,
  paths: AsyncPaths,
  beforeDeleting: BeforeDeleting,
): Promise<boolean> {
  const { reason } = execution;
  for (let tries = 0; reason instanceof GuardError && tries < TRIES_TO_CANCEL; tries++) {
    const runs = await isRunning(services, execution, paths);
    if (runs === false) return false;
    if (runs) await beforeDeleting(reason);
    if (runs && typeof (await ask(services, execution, "DELETE", paths.deletion)) === "string") return true;
    await sleep(LEAST_PAUSE, undefined, { ref: false });
  }
  return false;
}

/** Gives undefined where the cluster is too busy to tell. */
async function isRunning(services: Services, execution: Execution, paths: AsyncPaths): Promise<boolean | undefined> {
  // A status costs the cluster less than a partial result, but older engines give it only to a user who may monitor.
  const status = paths.status && (await ask(services, execution, "GET", `${paths.status}?${FIELDS}`));
  const state =
    typeof status === "string" ? status : await ask(services, execution, "GET", `${paths.result}?${FIELDS}`);
  if (typeof state !== "string") return state && state.status < 429 ? false : undefined;
  if (RUNNING.test(state)) {
    execution.seenRunningAt = performance.now();
    return true;
  }
  const numberOf = (key: string): number => Number(new RegExp(`"${key}"\\s*:\\s*(\\d+)`).exec(state)?.[1]);
  const tookMs = numberOf("completion_time_in_millis") - numberOf("start_time_in_millis");
  if (tookMs >= 0) execution.result = { tookMs, hasSucceeded: numberOf("completion_status") === 200 };
  return false;
}

const ask = (
  { upstream }: Services,
  { caller }: Execution,
  method: "GET" | "DELETE",
  path: string,
): Promise<string | Refusal | undefined> =>
  askAs(caller, upstream, { method, path, signal: AbortSignal.timeout(PATIENCE) }).catch((error) =>
    error instanceof Refusal ? error : undefined,
  );
