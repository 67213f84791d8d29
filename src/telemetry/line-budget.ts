import type { CallerName } from "./decision-record.ts";
import { QUIET_FOR } from "./repeats.ts";

const LINES_PER_CALLER = 20;
const LINES_IN_ALL = 200;
const MOST_CALLERS = 1000;
const MOST_NAMED = 20;

interface Account extends CallerName {
  written: number;
  suppressed: number;
}

export interface Overflow {
  suppressed: number;
  /** Those with the most lines left out. */
  callers: (CallerName & { suppressed: number })[];
}

/** Bounds the lines of a period, for callers that vary their searches or their names, and tells whose it left out. */
export class LineBudget {
  readonly #report: (overflow: Overflow) => void;
  readonly #accounts = new Map<string, Account>();
  #written = 0;
  #suppressed = 0;
  #period: NodeJS.Timeout | undefined;

  constructor(report: (overflow: Overflow) => void) {
    this.#report = report;
  }

  /** Whether to write a line that stands for this many searches. */
  take({ user, address }: CallerName, searches: number): boolean {
    this.#period ??= setTimeout(() => this.endPeriod(), QUIET_FOR).unref();
    const key = `${address} ${user}`;
    const account = this.#accounts.get(key) ?? { user, address, written: 0, suppressed: 0 };
    if (this.#accounts.size < MOST_CALLERS) this.#accounts.set(key, account);
    if (account.written < LINES_PER_CALLER && this.#written < LINES_IN_ALL) {
      account.written++;
      this.#written++;
      return true;
    }
    account.suppressed += searches;
    this.#suppressed += searches;
    return false;
  }

  endPeriod(): void {
    const callers = [...this.#accounts.values()]
      .filter(({ suppressed }) => suppressed > 0)
      .sort((a, b) => b.suppressed - a.suppressed)
      .slice(0, MOST_NAMED)
      .map(({ user, address, suppressed }) => ({ user, address, suppressed }));
    if (this.#suppressed > 0) this.#report({ suppressed: this.#suppressed, callers });
    clearTimeout(this.#period);
    this.#period = undefined;
    this.#accounts.clear();
    this.#written = this.#suppressed = 0;
  }
}
