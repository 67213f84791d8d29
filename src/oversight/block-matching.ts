import type { Caller } from "../cluster/caller.ts";
import { isOnCaller, namesCaller } from "../config/blocks.ts";
import type { Team } from "../config/schema.ts";
import { unreadLoad } from "../execution/demand.ts";
import type { Execution, Subject } from "../execution/execution.ts";
import { blockedError } from "../guards/blocked.ts";
import { groupsOf } from "../search/lists.ts";
import { nameOf } from "../telemetry/decision-record.ts";
import type { Block } from "./views.ts";

export const coversCaller = (block: Block, caller: Caller, teams: readonly Team[]): boolean =>
  !isOnCaller(block) || namesCaller(block, teams, caller, nameOf(caller).address);

export const coversShape = ({ fingerprint }: Block, { kind }: Execution, { load }: Subject): boolean =>
  fingerprint === undefined || fingerprint === (load ?? unreadLoad(kind, [])).fingerprint;

/** An operator's block is an act, and holds in every mode. One in the file is a rule, and follows its search's mode. */
export const isEnforced = (block: Block, { policy }: Subject): boolean =>
  block.source === "operator" || policy?.mode === "enforce";

/** A new block ends the requests that wait, unless it spares some of their searches. With `cancel` it ends any. */
export function stopBlocked(block: Block, executions: readonly Execution[], teams: readonly Team[]): void {
  for (const [request, parts] of groupsOf(executions, (part) => part.parent ?? part)) {
    const isWaiting = parts.some(({ state, hasRun }) => state === "waiting" && !hasRun);
    const isSearching = parts.some(({ state, kind, demand }) => state !== "replying" && (kind !== "poll" || demand));
    if (!(block.cancel ? isSearching : isWaiting) || !coversCaller(block, request.caller, teams)) continue;
    const hits = request.searches.filter(
      (search) => search.kind !== "index-filter" && isEnforced(block, search) && coversShape(block, request, search),
    );
    if (hits.length > 0 && (block.cancel || hits.length === request.searches.length))
      request.cancel(blockedError(block));
  }
}
