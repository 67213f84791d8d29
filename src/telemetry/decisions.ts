import type { Logger } from "pino";
import type { Caller } from "../cluster/caller.ts";
import { culpritPath, type Decision } from "../decide/decision.ts";
import { peakOf } from "../estimate/heap/peak.ts";
import { describePath } from "../estimate/tree/tree.ts";
import type { GuardError } from "../search/errors.ts";
import { fingerprint } from "../search/fingerprint.ts";
import type { Action, Policy } from "../search/policy.ts";
import type { Search } from "../search/search.ts";
import { callerText } from "./caller-text.ts";
import { DecisionLog } from "./decision-log.ts";
import { type DecisionRecord, indicesOf, nameOf } from "./decision-record.ts";
import type { Metrics } from "./metrics.ts";
import type { RecentDecisions } from "./recent-decisions.ts";

type Intervention = Exclude<Decision, { action: "pass" }>;

/** A decision as it will be counted, if it is what the caller gets. It holds no parsed search. */
export type Entry =
  | { kind: "passed"; policy: string; cost: number }
  | { kind: "rewritten"; record: DecisionRecord; culprit: string; estimateAfter: number; edits: string[] }
  | { kind: "rejected" | "unreadable"; record: DecisionRecord; culprit: string; error: GuardError };

/** Hears every decision, and tells the metrics, the log and the list of recent ones. */
export class Decisions {
  readonly #log: DecisionLog;
  readonly #metrics: Metrics;
  readonly #recent: RecentDecisions;

  constructor(log: Logger, metrics: Metrics, recent: RecentDecisions) {
    this.#log = new DecisionLog(log);
    this.#metrics = metrics;
    this.#recent = recent;
  }

  entryOf(caller: Caller, action: Action, decision: Decision, fingerprint: string): Entry {
    const { subject, evidence } = decision.inputs;
    const { sent, tree, policy } = subject;
    const { cost } = decision.estimate;
    for (const type of tree.unknownTypes) this.#log.unknownType(type);
    if (decision.action === "pass") return { kind: "passed", policy: policy.name, cost };
    const record: DecisionRecord = {
      action,
      rules: rulesOf(decision),
      policy: policy.name,
      indices: indicesOf(sent.targets),
      ...nameOf(caller),
      fingerprint,
      estimate: cost,
      heapBytes: evidence.facts.sample && Math.round(peakOf(tree, evidence.facts).bytes),
      pieces: decision.action === "rewrite" ? decision.plan?.pieces : undefined,
    };
    const culprit = this.#recent.culpritOf(record) ?? culpritOf(decision);
    if (decision.action === "reject") return { kind: "rejected", record, culprit, error: decision.error };
    const edits = decision.changes.map(({ description }) => description);
    return { kind: "rewritten", record, culprit, estimateAfter: decision.after.cost, edits };
  }

  count(entry: Entry): void {
    if (entry.kind === "passed") {
      this.#metrics.estimated(entry.cost);
      this.#metrics.passed(entry.policy);
      return;
    }
    const { record, culprit } = entry;
    if (entry.kind !== "unreadable") this.#metrics.estimated(record.estimate);
    this.#metrics.decided(record.action, record.rules.at(-1), record.policy);
    if (record.action !== "pass") this.#recent.add(record, culprit);
    if (entry.kind === "rewritten") this.#log.rewritten(record, entry.estimateAfter, entry.edits);
    else this.#log[entry.kind](record, entry.error);
  }

  stop(): void {
    this.#log.flush();
  }
}

function errorRecord(caller: Caller, policy: Policy, targets: readonly string[], { id }: GuardError) {
  return { rules: [id], policy: policy.name, indices: indicesOf(targets), ...nameOf(caller) };
}

/** Such a search has no parsed body, so the id of its error stands for a fingerprint. */
export function unreadableEntry(
  caller: Caller,
  action: Action,
  policy: Policy,
  targets: readonly string[],
  error: GuardError,
): Entry {
  const record = { action, ...errorRecord(caller, policy, targets, error), fingerprint: error.id, estimate: Infinity };
  return { kind: "unreadable", record, culprit: "", error };
}

/** A blocked search has no estimate, as it is never judged. */
export function blockedEntry(
  caller: Caller,
  action: Action,
  policy: Policy,
  { fingerprint, targets }: { fingerprint: string; targets: readonly string[] },
  error: GuardError,
): Entry {
  const record = { action, ...errorRecord(caller, policy, targets, error), fingerprint, estimate: 0 };
  return { kind: "rejected", record, culprit: "", error };
}

/** For a search that had passed, or had been rewritten, before it broke a rule. */
export function lateEntry(caller: Caller, policy: Policy, search: Search, estimate: number, error: GuardError): Entry {
  const about = { ...errorRecord(caller, policy, search.targets, error), estimate };
  const record = { action: "reject" as const, ...about, fingerprint: fingerprint(search.body, search.kind) };
  return { kind: "rejected", record, culprit: "", error };
}

/** A split counts by its end: as joined from that many pieces, as the guard's error, or else as passed. */
export function splitEntry(entry: Entry, end: number | GuardError | undefined): Entry {
  if (entry.kind !== "rewritten") return entry;
  const { record, culprit } = entry;
  if (end === undefined) return { kind: "passed", policy: record.policy, cost: record.estimate };
  if (typeof end === "number") return { ...entry, record: { ...record, pieces: end } };
  const rejected = { ...record, action: "reject" as const, rules: [end.id], pieces: undefined };
  return { kind: "rejected", record: rejected, culprit, error: end };
}

const rulesOf = (decision: Intervention): string[] =>
  decision.action === "reject" ? [decision.error.id] : [...new Set(decision.changes.map(({ rule }) => rule))];

/** A search that was only narrowed or clamped has no culprit, so its first aggregations stand for it. */
function culpritOf(decision: Intervention): string {
  const path = culpritPath(decision);
  if (path.length === 0)
    for (let [first] = decision.inputs.subject.tree.roots; first; [first] = first.children) path.push(first);
  return callerText(describePath(path), 300);
}
