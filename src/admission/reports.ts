import type { PoolReport } from "../cluster/facts/search-pool.ts";
import { SECOND } from "../search/units.ts";

const USUAL_INTERVAL = 75;
/** Every node works on each report. */
const INTERVAL_PER_NODE = 10;
const PATIENCE = 200;
const RETRY_AFTER = SECOND;
/** For this long, a report still says more than none. */
const USEFUL_FOR = 2 * SECOND;

export interface Report extends PoolReport {
  askedAt: number;
  receivedAt: number;
}

/** Reads what the cluster's search threads are doing, and only when it is asked to. */
export class Reports {
  /** The last report that showed shard requests in a queue. */
  lastQueue = { at: -Infinity, length: 0 };
  readonly #read: () => Promise<PoolReport | undefined>;
  readonly #onChange: () => void;
  #last: Report | undefined;
  #askedAt = -Infinity;
  #isReading = false;
  /** The last one failed or came late, so no search waits for the next. */
  #isUnreliable = false;
  #next: { at: number; timer: NodeJS.Timeout } | undefined;

  /** `onChange` is called when a report has come, has failed, or is late. */
  constructor(read: () => Promise<PoolReport | undefined>, onChange: () => void) {
    this.#read = read;
    this.#onChange = onChange;
  }

  /** The mean time between two reports while something waits. */
  get interval(): number {
    return Math.max(USUAL_INTERVAL, INTERVAL_PER_NODE * (this.#last?.nodes ?? 0));
  }

  /** One that a start may follow. Past this age, another replica may well have used its room. */
  get fresh(): Report | undefined {
    return this.#youngerThan(this.interval / 3);
  }

  get recent(): Report | undefined {
    return this.#youngerThan(USEFUL_FOR + this.interval);
  }

  get isReliable(): boolean {
    return !this.#isUnreliable;
  }

  /** Reads after `delay`, or as soon as the cluster may be asked again. Only `isUrgent` brings a planned read forward. */
  readIn(delay: number, isUrgent: boolean): void {
    const now = performance.now();
    const pause = this.#isUnreliable && !this.recent ? RETRY_AFTER : this.interval / 3;
    const at = Math.max(now + delay, this.#askedAt + pause);
    if (this.#isReading || (this.#next && (this.#next.at <= at || !isUrgent))) return;
    this.stop();
    if (at <= now) void this.#readNow();
    else this.#next = { at, timer: setTimeout(() => void this.#readNow(), at - now).unref() };
  }

  stop(): void {
    clearTimeout(this.#next?.timer);
    this.#next = undefined;
  }

  #youngerThan(age: number): Report | undefined {
    return this.#last && performance.now() - this.#last.receivedAt < age ? this.#last : undefined;
  }

  async #readNow(): Promise<void> {
    const askedAt = performance.now();
    [this.#next, this.#askedAt, this.#isReading] = [undefined, askedAt, true];
    let isLate = false;
    const giveUp = (): void => {
      isLate = this.#isUnreliable = true;
      this.#onChange();
    };
    const timer = setTimeout(giveUp, PATIENCE + this.interval).unref();
    const report = await this.#read();
    clearTimeout(timer);
    [this.#isReading, this.#isUnreliable] = [false, isLate || !report];
    if (report) this.#last = { ...report, askedAt, receivedAt: performance.now() };
    if (report && report.queued > 0) this.lastQueue = { at: performance.now(), length: report.queued };
    this.#onChange();
  }
}
