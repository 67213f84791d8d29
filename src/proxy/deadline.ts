import { SHOW_LESS } from "../guards/how-to-fit.ts";
import { GuardError } from "../search/errors.ts";
import { DAY, parseDuration, SECOND } from "../search/units.ts";
import type { Call } from "./call.ts";
import { mayBeAsync } from "./endpoints/routes.ts";

/** Kibana gives up on a submit or a poll after 30 s. By when each step of one must have ended, for a reply within 25. */
const DEADLINES = { trial: 8 * SECOND, split: 17 * SECOND, wait: 19 * SECOND, capped: 24.5 * SECOND };

const KIBANA_TIMEOUT = 30 * SECOND;

/** SQL and EQL are mostly synchronous, so they may wait for as long as their caller does. */
const isSubmit = (call: Call): boolean => mayBeAsync(call) && (call.route.language ?? "esql") === "esql";

/** `Infinity` for a request that is not asynchronous. One that asks to wait for longer than Kibana could gets that too. */
export function timeLeftFor(step: keyof typeof DEADLINES, call: Call): number {
  if (!isSubmit(call) && call.route.endpoint !== "poll") return Infinity;
  const ownWait = parseDuration(call.params.get("wait_for_completion_timeout") ?? "") ?? 0;
  const patience = ownWait > KIBANA_TIMEOUT ? Math.min(ownWait, DAY) : 0;
  return call.startedAt + patience + DEADLINES[step] - performance.now();
}

export const tooSlowToHold = (): GuardError =>
  new GuardError(
    "too-many-buckets",
    `This search asks for more than the cluster allows, and even a smaller one took over 25s. ${SHOW_LESS}`,
  );
