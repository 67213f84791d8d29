import type { Logger } from "pino";
import type { Label, Roster } from "../admission/roster.ts";
import { SECOND } from "../search/units.ts";
import { LineBudget } from "./line-budget.ts";
import { Repeats } from "./repeats.ts";

export const WAIT_WORTH_LOGGING = SECOND;
const MOST_HOLDERS = 5;

/** Says why a search is waiting: the room, who holds it, and how many wait. */
export class WaitLog {
  readonly #log: Logger;
  readonly #roster: () => Roster;
  readonly #repeats = new Repeats();
  readonly #budget = new LineBudget((overflow) => this.#log.info(overflow, "too many waits to log"));

  constructor(log: Logger, roster: () => Roster) {
    this.#log = log;
    this.#roster = roster;
  }

  waits(label: Label): void {
    const suppressed = this.#admit("turn", label);
    if (suppressed === undefined) return;
    const { limit, room, callers } = this.#roster();
    const holders = callers
      .filter(({ running }) => running > 0)
      .slice(0, MOST_HOLDERS)
      .map(({ waiting: _waiting, waitedMs: _waitedMs, ...holder }) => holder);
    const waiting = callers.reduce((sum, row) => sum + row.waiting, 0);
    this.#log.info(
      { ...label, ...(room ? { room } : { limit }), holders, waiting, suppressed },
      "a search waits for a turn",
    );
  }

  waitsForHeap(label: Label, heapBytes: number): void {
    const suppressed = this.#admit("heap", label);
    if (suppressed !== undefined)
      this.#log.info({ ...label, heapBytes, suppressed }, "a search waits for a node's heap");
  }

  stop(): void {
    this.#budget.endPeriod();
  }

  /** Gives the repeats since the last such line, or undefined where this one is left out too. */
  #admit(kind: string, label: Label): number | undefined {
    const suppressed = this.#repeats.admit(`${kind} ${label.user} ${label.address} ${label.fingerprint}`);
    return suppressed !== undefined && this.#budget.take(label, suppressed + 1) ? suppressed : undefined;
  }
}
