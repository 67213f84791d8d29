import { Refusal } from "../cluster/probes/refusal.ts";
import { NOT_NARROWED } from "../rewriters/narrow.ts";
import type { ErrorId, GuardError } from "../search/errors.ts";
import { narrows, type Policy } from "../search/policy.ts";
import { isStatement } from "../search/search.ts";
import { unreadableEntry } from "../telemetry/decisions.ts";
import type { AppliedDecision } from "./applied-decision.ts";
import type { Call } from "./call.ts";
import { asGuardError } from "./http/own-answers.ts";
import type { Item } from "./item.ts";
import { UNRENDERED, Unrendered } from "./template.ts";

/** Of a search that will build nothing, since the cluster refuses it or its caller has left. */
const MOOT = { action: "pass", cost: 0, notes: [] } as const;

/** For a search whose rendering or measurement has ended in an error. */
export function undecided(call: Call, item: Item, error: unknown): AppliedDecision {
  if (error instanceof Refusal) {
    // The search itself will fail as its probe did, and the engine's error then points into the caller's own text.
    const isSent = item.policy?.mode === "observe" || (error.isSyntax && item.search !== undefined);
    return isSent ? MOOT : { ...MOOT, refusal: error };
  }
  if (call.response.destroyed) return MOOT;
  // Rejecting it would fail a search that the cluster answers.
  return error instanceof Unrendered ? unjudged(call, item, error, "pass", UNRENDERED) : unjudged(call, item, error);
}

/** For a body that could not be read. Undefined where no rule needs it read. */
export function unreadable(call: Call, item: Item, error: unknown): AppliedDecision | undefined {
  const [{ kind }, policy] = [item, item.policy as Policy];
  if (kind === "search" || error instanceof Refusal) return undecided(call, item, error);
  // To block one search must not reject the counts that only the engine can read.
  if (!isStatement(kind)) return narrows(policy) || policy.range ? unjudged(call, item, error) : undefined;
  // Where the body names the indices, a rejection could hit a statement that no rule holds for.
  return narrows(policy) ? unjudged(call, item, error, kind === "eql" ? undefined : "pass", NOT_NARROWED) : undefined;
}

const READING_LIMITS: ErrorId[] = [
  "too-deep",
  "too-many-values",
  "too-many-aggregations",
  "too-many-searches",
  "body-too-large",
];
const WAY_OUT = "Send less at once, or have the guard forward it unjudged with onUnreadable: pass.";

/** The engine may well answer a search that the guard cannot read. Several items may share one error. */
function withWayOut(error: GuardError): GuardError {
  if (READING_LIMITS.includes(error.id) && !error.message.endsWith(WAY_OUT)) error.message += ` ${WAY_OUT}`;
  return error;
}

/** `warning` is for a search that passes all the same. */
function unjudged(call: Call, item: Item, cause: unknown, instead?: "pass", warning?: string): AppliedDecision {
  const [error, policy] = [withWayOut(asGuardError(call, cause)), item.policy as Policy];
  const passes = (instead ?? policy.onUnreadable) === "pass";
  const action = passes ? "pass" : policy.mode === "observe" ? "would-reject" : "reject";
  const notes = passes && warning && policy.mode === "enforce" ? [warning] : [];
  const common = { cost: Infinity, notes, entry: unreadableEntry(call.caller, action, policy, item.targets, error) };
  return action === "reject" ? { action, error, ...common } : { action, ...common };
}
