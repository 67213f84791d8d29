import type { Logger } from "pino";
import type { GuardError } from "../search/errors.ts";
import { jsonCount } from "../search/units.ts";
import { callerText } from "./caller-text.ts";
import type { DecisionRecord } from "./decision-record.ts";
import { LineBudget } from "./line-budget.ts";
import { Repeats } from "./repeats.ts";

const MOST_UNKNOWN_TYPES = 100;
const MOST_CHANGES = 20;
const LONGEST_SENTENCE = 500;

const sentence = (text: string): string => callerText(text, LONGEST_SENTENCE);

/** One line for each search that does not simply pass, as long as no caller can fill the log with them. */
export class DecisionLog {
  readonly #log: Logger;
  readonly #repeats = new Repeats();
  // Apart, so that routine rewrites cannot crowd out a rejection.
  readonly #rewrites = new LineBudget((overflow) => this.#log.info(overflow, "too many rewrites to log"));
  readonly #rejections = new LineBudget((overflow) => this.#log.warn(overflow, "too many rejections to log"));
  readonly #unknownTypes = new Set<string>();

  constructor(log: Logger) {
    this.#log = log;
  }

  rewritten(record: DecisionRecord, estimateAfter: number, changes: readonly string[]): void {
    const line = this.#admit(record, this.#rewrites);
    if (!line) return;
    const edits = changes.slice(0, MOST_CHANGES).map(sentence);
    this.#log.info({ ...line, estimateAfter: jsonCount(estimateAfter), edits }, "search needs a rewrite");
  }

  rejected(record: DecisionRecord, error: GuardError): void {
    const line = this.#admit(record, this.#rejections);
    if (line) this.#log.warn({ ...line, reason: sentence(error.message) }, "search breaks a rule");
  }

  unreadable(record: DecisionRecord, error: GuardError): void {
    const line = this.#admit(record, this.#rejections);
    if (line) this.#log.warn({ ...line, reason: sentence(error.message) }, "search cannot be read");
  }

  unknownType(name: string): void {
    if (this.#unknownTypes.size >= MOST_UNKNOWN_TYPES) return;
    const type = callerText(name);
    if (this.#unknownTypes.has(type)) return;
    this.#unknownTypes.add(type);
    this.#log.warn({ type }, "unknown aggregation type, counted as one bucket");
  }

  flush(): void {
    this.#rewrites.endPeriod();
    this.#rejections.endPeriod();
  }

  /** The same search from another caller or panel is no repeat: each of them is named. */
  #admit(record: DecisionRecord, budget: LineBudget): object | undefined {
    const { fingerprint, action, rules, policy, address, user, panel, estimate } = record;
    const suppressed = this.#repeats.admit([fingerprint, action, rules, policy, address, user, panel].join(" "));
    if (suppressed === undefined || !budget.take(record, suppressed + 1)) return undefined;
    return { ...record, estimate: jsonCount(estimate), suppressed };
  }
}
