import { SECOND } from "../search/units.ts";
import type { Reports } from "./reports.ts";
import { likelyShards } from "./share.ts";

const TICK = 250;
/** Early enough for a report to come before the search is slow. */
const LATE = 400;
export const STILL_RUNNING = 2 * SECOND;
/** Behind a queue too: a flood through several replicas is behind itself in each. */
const STILL_RUNNING_BEHIND_QUEUE = 10 * SECOND;

/** One request that the cluster is working on. */
export interface Flight {
  caller: { account: string };
  searches: number;
  sentAt: number;
  /** Others had filled the cluster. */
  isBehindQueue: boolean;
  /** Called once, if it runs for seconds. */
  onStillRunning: (() => void) | undefined;
  /** Its place in `InFlight`, while it is there. */
  slot?: number | undefined;
}

/** Watches for searches that take long, and asks the cluster whether they are working or waiting. */
export class InFlight {
  /** Not a `Set`: its outgrown tables would keep every request alive until a full garbage collection. */
  readonly #flights: (Flight | undefined)[] = [];
  readonly #freeSlots: number[] = [];
  readonly #reports: Reports;
  readonly #timer = setInterval(() => this.#tick(), TICK).unref();
  /** For each account with late searches, whether others filled the cluster. Its own pile up later, and blur that. */
  #isVictim = new Map<string, boolean>();

  constructor(reports: Reports) {
    this.#reports = reports;
  }

  add(flight: Flight): void {
    flight.slot = this.#freeSlots.pop() ?? this.#flights.length;
    this.#flights[flight.slot] = flight;
  }

  delete(flight: Flight): void {
    if (flight.slot === undefined) return;
    this.#flights[flight.slot] = undefined;
    this.#freeSlots.push(flight.slot);
    flight.slot = undefined;
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #tick(): void {
    const now = performance.now();
    const late = new Map<string, Flight[]>();
    for (const flight of this.#flights) {
      if (!flight || now - flight.sentAt < LATE) continue;
      const { account } = flight.caller;
      if (!late.get(account)?.push(flight)) late.set(account, [flight]);
    }
    const verdicts = new Map<string, boolean>();
    for (const [account, flights] of late) {
      const isVictim = this.#isVictim.get(account) || this.#othersFill(flights);
      verdicts.set(account, isVictim);
      for (const flight of flights) {
        flight.isBehindQueue ||= isVictim;
        if (now - flight.sentAt < (flight.isBehindQueue ? STILL_RUNNING_BEHIND_QUEUE : STILL_RUNNING)) continue;
        flight.onStillRunning?.();
        flight.onStillRunning = undefined;
      }
    }
    this.#isVictim = verdicts;
    const isUndecided = [...late.values()].some((flights) =>
      flights.some(({ onStillRunning, isBehindQueue }) => onStillRunning && !isBehindQueue),
    );
    if (isUndecided) this.#reports.readIn(this.#reports.recent ? this.#reports.interval : 0, false);
  }

  #othersFill(own: readonly Flight[]): boolean {
    const report = this.#reports.recent;
    if (!report || report.queued === 0 || own.every(({ sentAt }) => report.receivedAt < sentAt)) return false;
    const searches = own.reduce((sum, flight) => sum + flight.searches, 0);
    // With its own shard requests taken out, the cluster would still be full.
    return report.busy - searches * likelyShards(report.nodes) >= report.threads - report.reserve;
  }
}
