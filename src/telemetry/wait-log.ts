import type { Logger } from "pino";
import type { Execution } from "../execution/execution.ts";
import { sumOf } from "../search/lists.ts";
import { SECOND } from "../search/units.ts";
import { labelOf, type Overview } from "./admission-overview.ts";
import { LineBudget } from "./line-budget.ts";
import { Repeats } from "./repeats.ts";

const WORTH_LOGGING = SECOND;
const MOST_HOLDERS = 5;

/** Says once why a search is waiting: the room, who holds it, and how many wait. */
export class WaitLog {
  readonly #log: Logger;
  readonly #overview: () => Overview;
  readonly #logged = new WeakSet<Execution>();
  readonly #repeats = new Repeats();
  readonly #budget = new LineBudget((overflow) => this.#log.info(overflow, "too many waits to log"));

  constructor(log: Logger, overview: () => Overview) {
    this.#log = log;
    this.#overview = overview;
  }

  review(waiting: readonly Execution[]): void {
    const now = performance.now();
    for (const execution of waiting) {
      if (now - execution.waitingSince < WORTH_LOGGING || this.#logged.has(execution)) continue;
      this.#logged.add(execution);
      this.#write(execution);
    }
  }

  stop(): void {
    this.#budget.endPeriod();
  }

  #write(execution: Execution): void {
    const [label, { waitReason: reason, demand }] = [labelOf(execution), execution];
    const heapBytes = reason === "nodeHeap" || reason === "ownMemory" ? Math.round(demand?.memory.nodeHeap ?? 0) : 0;
    const suppressed = this.#repeats.admit(`${heapBytes > 0} ${label.user} ${label.address} ${label.fingerprint}`);
    if (suppressed === undefined || !this.#budget.take(label, suppressed + 1)) return;
    const { limit, room, callers } = this.#overview();
    const holders = callers
      .filter(({ running, unread }) => running + unread > 0)
      .slice(0, MOST_HOLDERS)
      .map(({ waiting: _waiting, waitedMs: _waitedMs, ...holder }) => holder);
    const line = { ...label, reason, holders, waiting: sumOf(callers, ({ waiting }) => waiting), suppressed };
    if (heapBytes > 0) this.#log.info({ ...line, heapBytes }, "a search waits for a node's heap");
    else this.#log.info({ ...line, ...(room ? { room } : { limit }) }, "a search waits for a turn");
  }
}
