import type { IncomingMessage } from "node:http";
import type { Logger } from "pino";
import { breakdownOf, culpritNames, type Decision } from "../decision.ts";
import { describePath } from "../estimate/tree/tree.ts";
import type { GuardError } from "../search/errors.ts";
import { fingerprint } from "../search/fingerprint.ts";
import type { Action, Policy } from "../search/policy.ts";
import type { Search } from "../search/search.ts";
import { callerText } from "./caller-text.ts";
import { DecisionLog } from "./decision-log.ts";
import { type DecisionRecord, indicesOf, senderOf } from "./decision-record.ts";
import type { Metrics } from "./metrics.ts";
import type { RecentDecisions } from "./recent-decisions.ts";

type Intervention = Exclude<Decision, { action: "pass" }>;

interface Circumstances {
  isOnTrial?: boolean;
  /** How many it took, where it was split. */
  pieces?: number | undefined;
  /** Where admission has worked it out already. */
  fingerprint?: string | undefined;
}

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

  decided(
    request: IncomingMessage,
    action: Action,
    policy: Policy,
    search: Search,
    decision: Decision,
    { isOnTrial, pieces, fingerprint: known }: Circumstances = {},
  ): void {
    const { cost } = decision.estimate;
    for (const type of decision.inputs.tree.unknownTypes) this.#log.unknownType(type);
    if (decision.action === "pass") {
      if (!isOnTrial) this.passed(policy, cost);
      return;
    }
    this.#metrics.estimated(cost);
    const rules = rulesOf(decision);
    const record: DecisionRecord = {
      action,
      rules,
      policy: policy.name,
      indices: indicesOf(search.targets),
      ...senderOf(request),
      fingerprint: known ?? fingerprint(search.body, search.kind),
      estimate: cost,
      pieces: pieces ?? (decision.action === "rewrite" ? decision.plan?.pieces : undefined),
    };
    this.#metrics.decided(action, rules.at(-1), policy.name);
    this.#recent.add(record, () => culpritOf(decision));
    if (decision.action === "reject") this.#log.rejected(record, decision.error);
    else this.#log.rewritten(record, decision);
  }

  passed(policy: Policy, cost: number): void {
    this.#metrics.estimated(cost);
    this.#metrics.passed(policy.name);
  }

  /** Such a search has no parsed body, so the id of its error stands for a fingerprint. */
  unreadable(
    request: IncomingMessage,
    action: Action,
    policy: Policy,
    targets: readonly string[],
    error: GuardError,
  ): void {
    const record: DecisionRecord = {
      action,
      rules: [error.id],
      policy: policy.name,
      indices: indicesOf(targets),
      ...senderOf(request),
      fingerprint: error.id,
      estimate: Infinity,
    };
    this.#metrics.decided(action, error.id, policy.name);
    if (action !== "pass") this.#recent.add(record, () => "");
    this.#log.unreadable(record, error);
  }

  stop(): void {
    this.#log.flush();
  }
}

const rulesOf = (decision: Intervention): string[] =>
  decision.action === "reject" ? [decision.error.id] : [...new Set(decision.changes.map(({ rule }) => rule))];

/** A search that was only narrowed or clamped has no culprit, so its first aggregations stand for it. */
function culpritOf(decision: Intervention): string {
  const path = culpritNames(decision).map((name) => ({ name }));
  if (path.length === 0) for (let [first] = breakdownOf(decision); first; [first] = first.children) path.push(first);
  return callerText(describePath(path), 300);
}
