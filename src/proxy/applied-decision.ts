import type { Refusal } from "../cluster/probes/refusal.ts";
import type { Decision } from "../decide/decision.ts";
import { capsOf } from "../decide/decision.ts";
import { askForLess } from "../guards/how-to-fit.ts";
import type { Engine } from "../search/engine.ts";
import type { GuardError } from "../search/errors.ts";
import { ACTIONS, type Policy } from "../search/policy.ts";
import type { Search } from "../search/search.ts";
import { formatInteger } from "../search/units.ts";
import type { Plan } from "../split/plan.ts";
import type { Entry } from "../telemetry/decisions.ts";
import type { RawHeaders } from "./http/headers.ts";
import type { Trial } from "./trial.ts";
import { warningHeader } from "./warning.ts";

/** A decision once the policy's mode is applied: what to do, and what to tell the caller. */
export type AppliedDecision = {
  cost: number;
  notes: readonly string[];
  /** Undefined where it counts for nothing, as the cluster will refuse the search anyway. */
  entry?: Entry | undefined;
  /** The cluster's answer to a probe. It stands for the answer to the search, which is then not sent. */
  refusal?: Refusal;
  trial?: Trial | undefined;
  /** It may be over the limit, and has not run before. */
  isUntried?: boolean;
  split?: Split | undefined;
  /** What a panel is to show as the reason why it is incomplete. */
  incomplete?: string | undefined;
  /** How many it took. */
  pieces?: number;
} & (
  | { action: "pass" | "would-rewrite" | "would-reject" }
  | { action: "rewrite"; search: Search }
  | { action: "reject"; error: GuardError }
);

export interface Split {
  plan: Plan;
  /** In the history. */
  key: string;
  /** Nothing shows it to be over budget, so the engine might answer it whole. */
  isPrecaution: boolean;
}

export type Summary = Pick<AppliedDecision, "action" | "cost" | "notes" | "pieces">;

export function applied(decision: Decision, { mode, buckets }: Policy): AppliedDecision {
  const { cost } = decision.estimate;
  if (mode === "observe")
    return { action: decision.action === "pass" ? "pass" : `would-${decision.action}`, cost, notes: [] };
  if (decision.action === "reject") return { action: "reject", cost, notes: decision.warnings, error: decision.error };
  if (decision.action === "pass") return { action: "pass", cost, notes: decision.warnings };
  const told = decision.changes.filter(({ isPrecaution }) => !isPrecaution);
  const notes = [...told.map(({ description }) => description), ...decision.warnings];
  const isShown = buckets.capShowsAs === "failure" && capsOf(decision).length > 0;
  return {
    action: "rewrite",
    cost,
    notes,
    search: decision.search,
    incomplete: isShown ? whyIncomplete(decision) : undefined,
  };
}

function whyIncomplete(decision: Decision): string {
  const cuts = capsOf(decision).map(({ description }) => description.replaceAll(" -> ", " became "));
  return `[bucketguard] This panel asks for more than the cluster allows, so it shows less (${cuts.slice(0, 5).join("; ")}). ${askForLess(decision.inputs.subject.policy)}`;
}

export function decisionHeaders({ action, cost, notes, pieces }: Summary, engine: Engine): RawHeaders {
  const headers = ["x-bucketguard-action", action, "x-bucketguard-estimate", formatInteger(cost)];
  if (pieces) headers.push("x-bucketguard-pieces", String(pieces));
  if (notes.length > 0) headers.push("Warning", warningHeader(notes, engine));
  return headers;
}

/** The gravest action and the largest cost of an `_msearch`. An item that was not judged is undefined. */
export function summarize(decisions: readonly (AppliedDecision | undefined)[]): Summary | undefined {
  let gravity = -1;
  let [cost, pieces] = [0, 0];
  const notes: string[] = [];
  decisions.forEach((decision, position) => {
    if (!decision) return;
    gravity = Math.max(gravity, ACTIONS.indexOf(decision.action));
    cost = Math.max(cost, decision.cost);
    pieces += decision.pieces ?? 0;
    if (decision.notes.length > 0) notes.push(`search ${position + 1}: ${decision.notes.join("; ")}`);
  });
  const action = ACTIONS[gravity];
  return action && { action, cost, notes, pieces };
}
