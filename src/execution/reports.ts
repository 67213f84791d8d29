import { isDeepStrictEqual } from "node:util";
import type { PoolReport } from "../cluster/facts/search-pool.ts";
import type { SearchNode } from "../search/context.ts";
import { SECOND } from "../search/units.ts";
import { type OutsideLoad, outsideLoadsIn } from "./outside-load.ts";
import type { DatedReport, Grant } from "./ticket.ts";

const USUAL_INTERVAL = 75;
/** Every node works on each report. */
const INTERVAL_PER_NODE = 10;
const PATIENCE = 200;
const RETRY_AFTER = SECOND;
/** For this long, a report still says more than none. */
const USEFUL_FOR = 2 * SECOND;

export interface Report extends DatedReport {
  isLate: boolean;
  outside: ReadonlyMap<string, OutsideLoad>;
}

interface ReportsOptions {
  read(known: readonly SearchNode[] | undefined): Promise<PoolReport | undefined>;
  running(): Grant[];
  /** This is called with a report that has come, and with none where one has failed or is late. */
  onChange(report: Report | undefined): void;
}

/** Reads what the cluster's search threads are doing, and only when it is asked to. */
export class Reports {
  last: Report | undefined;
  /** While the last one has failed or come late, no search waits for the next. */
  isReliable = true;
  readonly #options: ReportsOptions;
  #askedAt = -Infinity;
  #isReading = false;
  #next: { at: number; timer: NodeJS.Timeout } | undefined;

  constructor(options: ReportsOptions) {
    this.#options = options;
  }

  /** This is the mean time between two reports while something waits. */
  get interval(): number {
    return Math.max(USUAL_INTERVAL, INTERVAL_PER_NODE * (this.last?.nodes.length ?? 0));
  }

  get recent(): Report | undefined {
    const { last } = this;
    return last && performance.now() - last.receivedAt < USEFUL_FOR + this.interval ? last : undefined;
  }

  /** Reads within `delay`, or as soon after it as the cluster may be asked again. */
  readWithin(delay: number): void {
    const now = performance.now();
    const pause = this.isReliable || this.recent ? this.interval / 3 : RETRY_AFTER;
    const at = Math.max(now + delay, this.#askedAt + pause);
    if (this.#isReading || (this.#next && this.#next.at <= at)) return;
    this.stop();
    if (at <= now) void this.#readNow();
    else this.#next = { at, timer: setTimeout(() => void this.#readNow(), at - now).unref() };
  }

  /** Reads at a random moment around the next interval, so that replicas do not all see the same free room. */
  readInTurn(): void {
    if (!this.#next) this.readWithin((this.interval * (2 + 2 * Math.random())) / 3);
  }

  stop(): void {
    clearTimeout(this.#next?.timer);
    this.#next = undefined;
  }

  async #readNow(): Promise<void> {
    const { read, running, onChange } = this.#options;
    const [askedAt, grants, known] = [performance.now(), running(), this.last?.nodes];
    [this.#next, this.#askedAt, this.#isReading] = [undefined, askedAt, true];
    let isLate = false;
    const giveUp = (): void => {
      [isLate, this.isReliable] = [true, false];
      onChange(undefined);
    };
    const timer = setTimeout(giveUp, PATIENCE + this.interval).unref();
    const report = await read(known);
    clearTimeout(timer);
    [this.#isReading, this.isReliable] = [false, !isLate && report !== undefined];
    if (report) {
      // The spreads of searches are cached by the identity of this list.
      const nodes = known && isDeepStrictEqual(known, report.nodes) ? known : report.nodes;
      const receivedAt = performance.now();
      const outside = outsideLoadsIn(report, grants, this.recent?.outside, receivedAt);
      this.last = { ...report, nodes, askedAt, receivedAt, grants, isLate, outside };
    }
    onChange(report && this.last);
  }
}
