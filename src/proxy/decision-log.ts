import type { IncomingMessage } from "node:http";
import type { Logger } from "pino";
import type { Decision } from "../decision.ts";
import type { GuardError } from "../search/errors.ts";
import { fingerprint } from "../search/fingerprint.ts";
import type { Policy } from "../search/policy.ts";
import type { Search } from "../search/search.ts";
import type { Action } from "./verdict.ts";

// Callers choose these names, so they must not be able to fill the memory or the log with them.
const MOST_UNKNOWN_TYPES = 100;
const MOST_ENTRIES = 20;
const LONGEST_TEXT = 500;

const clip = (text: string): string => (text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT)}...` : text);

/** JSON has no infinity. */
const count = (value: number): number | string => (value === Infinity ? "unbounded" : value);

function describe({ headers }: IncomingMessage, action: Action, policy: Policy, targets: readonly string[]): object {
  const opaqueId = headers["x-opaque-id"];
  return { action, policy: policy.name, index: clip(targets.join()), opaqueId: opaqueId && clip(String(opaqueId)) };
}

/** One line for each search that does not simply pass. It holds no credentials, and no value from a query. */
export class DecisionLog {
  readonly #log: Logger;
  readonly #unknownTypes = new Set<string>();

  constructor(log: Logger) {
    this.#log = log;
  }

  decided(request: IncomingMessage, action: Action, policy: Policy, search: Search, decision: Decision): void {
    for (const type of decision.estimate.unknownTypes) this.#unknownType(clip(type));
    if (decision.action === "pass") return;
    const line = {
      ...describe(request, action, policy, search.targets),
      fingerprint: fingerprint(search.body),
      estimate: count(decision.estimate.cost.atMost),
    };
    if (decision.action === "reject") {
      this.#log.warn(
        { ...line, rules: [decision.error.id], reason: clip(decision.error.message) },
        "search breaks a rule",
      );
      return;
    }
    const rules = [...new Set(decision.changes.map(({ rule }) => rule))];
    const changes = decision.changes.slice(0, MOST_ENTRIES).map(({ description }) => clip(description));
    this.#log.info(
      { ...line, estimateAfter: count(decision.after.cost.atMost), rules, changes },
      "search needs a rewrite",
    );
  }

  unreadable(
    request: IncomingMessage,
    action: Action,
    policy: Policy,
    targets: readonly string[],
    error: GuardError,
  ): void {
    const line = { ...describe(request, action, policy, targets), rules: [error.id], reason: clip(error.message) };
    this.#log.warn(line, "search cannot be read");
  }

  #unknownType(type: string): void {
    if (this.#unknownTypes.has(type) || this.#unknownTypes.size >= MOST_UNKNOWN_TYPES) return;
    this.#unknownTypes.add(type);
    this.#log.warn({ type }, "unknown aggregation type, counted as one bucket");
  }
}
