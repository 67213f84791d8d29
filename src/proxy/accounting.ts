import type { Caller } from "../cluster/caller.ts";
import { Refusal } from "../cluster/probes/refusal.ts";
import { unreadLoad } from "../execution/demand.ts";
import type { Execution } from "../execution/execution.ts";
import { SLOW } from "../execution/times.ts";
import type { Details } from "../oversight/recent-searches.ts";
import type { Outcome } from "../oversight/views.ts";
import { GuardError } from "../search/errors.ts";
import { callerText } from "../telemetry/caller-text.ts";
import { indicesOf } from "../telemetry/decision-record.ts";
import type { Entry } from "../telemetry/decisions.ts";
import type { Call } from "./call.ts";
import type { Item } from "./item.ts";
import type { Services } from "./services.ts";

// Each search is accounted for once, when its record has ended: in the usage always, and in the history if it was slow,
// waited or was changed.

/** A shorter wait is that for a report. */
const WORTH_NOTING = 100;
const [MOST_EDITS, LONGEST_TEXT] = [5, 400];

/** An asynchronous search that runs on has sent only a part of its reply, and is counted when it has ended. */
export function accountForCall(
  { services, execution, caller, response, replyBytes }: Call,
  items: readonly Item[],
): void {
  // A failed login is charged to nobody.
  if (response.statusCode === 401 && response.headersSent) return;
  const isCounted = execution.kind !== "poll" && !execution.isDetached;
  accountFor(services, caller, execution, items, { replyBytes, isCounted, hasRun: !execution.isDetached });
}

interface Part {
  replyBytes: number;
  /** Otherwise, this only adds to a search that is counted at another time. */
  isCounted: boolean;
  hasRun: boolean;
}

export function accountFor(
  { oversight }: Services,
  caller: Caller,
  execution: Execution,
  items: readonly Item[],
  part: Part,
): void {
  const count = items.length;
  for (const item of items) {
    if (item.kind === "index-filter") continue;
    const { fingerprint, summary, targets } = item.load ?? unreadLoad(execution.kind, item.targets);
    const hasRun = part.hasRun && (execution.kind !== "poll" || item.isRunAgain === true);
    const ownMs =
      count > 1 ? (item.tookMs ?? (item.answer instanceof Error ? 0 : execution.ranMs / count)) : execution.ranMs;
    const tookMs = hasRun ? ownMs + execution.partsMs / count : 0;
    const [outcome, waitedMs] = [outcomeOf(item, execution), hasRun ? execution.waitedMs : 0];
    const replyBytes = part.replyBytes / count;
    oversight.usage.record(caller, {
      fingerprint,
      summary,
      outcome: part.isCounted ? outcome : undefined,
      tookMs,
      waitedMs: waitedMs / count,
      replyBytes,
    });
    const isChanged = (outcome !== "passed" && outcome !== "failed") || item.answer instanceof GuardError;
    if (!hasRun || !(isChanged || tookMs >= SLOW || waitedMs >= WORTH_NOTING)) continue;
    const [at, { kind }, entry, policy] = [Date.now(), execution, item.decision?.entry, item.policy?.name];
    const error = item.answer instanceof GuardError ? item.answer : entry && "error" in entry ? entry.error : undefined;
    // The texts are copied now where they could keep a body alive, and the rest only if the search stays in the history.
    const indices = indicesOf(targets);
    oversight.recent.add(
      caller,
      describing({ at, kind, indices, fingerprint, summary, tookMs, waitedMs, outcome, policy }, entry, error),
    );
  }
}

const describing =
  (known: Omit<Details, "edits" | "reason">, entry: Entry | undefined, error: GuardError | undefined) =>
  (): Details => ({
    ...known,
    summary: callerText(known.summary, known.summary.length),
    tookMs: Math.round(known.tookMs),
    waitedMs: Math.round(known.waitedMs),
    edits:
      entry?.kind === "rewritten" ? entry.edits.slice(0, MOST_EDITS).map((edit) => callerText(edit, LONGEST_TEXT)) : [],
    reason: error && callerText(error.message, LONGEST_TEXT),
  });

function outcomeOf({ answer, decision, hasFailed }: Item, { reason }: Execution): Outcome {
  if (reason && (!(reason instanceof GuardError) || reason.id === "cancelled" || reason.id === "took-too-long"))
    return "cancelled";
  if (answer instanceof GuardError)
    return answer.id === "took-too-long" ? "cancelled" : answer.status < 500 ? "rejected" : "failed";
  if (reason || decision?.action === "reject") return "rejected";
  if (decision?.action === "would-reject") return "would-reject";
  const rules = decision?.entry?.kind === "rewritten" ? decision.entry.record.rules : [];
  const [isCapped, isSplit] = [rules.some((rule) => rule.startsWith("cap-")), rules.includes("split")];
  if (decision?.action === "would-rewrite") return isCapped ? "would-cap" : isSplit ? "would-split" : "would-rewrite";
  if (answer instanceof Refusal || hasFailed) return "failed";
  return isCapped ? "capped" : isSplit ? "split" : decision?.action === "rewrite" ? "rewritten" : "passed";
}
