import { SECOND } from "../search/units.ts";
import type { Execution } from "./execution.ts";
import { othersTasksIn } from "./outside-load.ts";
import type { Reports } from "./reports.ts";
import { NODES_PER_SHORTFALL } from "./room.ts";
import { busyOn } from "./spread.ts";
import type { DatedReport, Grant } from "./ticket.ts";

// Replicas without a store can see the same room and take it together, and a dashboard then waits for as long as their
// searches run. So each recalls a slow search that has found its nodes full from the start, and backs off for a random
// time. Whichever comes back first has the room alone.

/** Another replica that saw the same room has filled it by this time. */
const COLLIDES_WITHIN = 750;
/** Quick searches fill a node only for moments. */
const LASTS_FOR = SECOND;
/** A search that is known to end within this time frees its threads sooner than a second try would. */
const WORTH_RECALLING = 3 * SECOND;
const LONGEST_BACK_OFF = 1500;
const LOOK_EVERY = 200;

const mayCollide = ({ lane, ticket }: Grant): boolean =>
  lane === "room" && ticket.speed === "slow" && (!ticket.isProvenLoad || ticket.expectedMs >= WORTH_RECALLING);

function isCrowdedOut({ ticket }: Grant, report: DatedReport): boolean {
  const othersOn = othersTasksIn(report, report.grants);
  return ticket.width.spread.tiers.some((nodes) => {
    const full = nodes.filter((node) => busyOn(node, report) >= node.threads && othersOn(node) >= 1);
    return full.length > nodes.length / NODES_PER_SHORTFALL;
  });
}

export class Collisions {
  /** No slow search starts before this time. */
  backsOffUntil = -Infinity;
  readonly #reports: Reports;
  readonly #crowdedSince = new WeakMap<Grant, number>();

  constructor(reports: Reports) {
    this.#reports = reports;
  }

  review(executions: readonly Execution[], now: number): void {
    const report = this.#reports.recent;
    for (const { grant, recall } of executions) {
      if (!grant || !recall || !mayCollide(grant) || !report) continue;
      const since = this.#crowdedSince.get(grant);
      if (since === undefined && report.askedAt - grant.startedAt > COLLIDES_WITHIN + LOOK_EVERY) continue;
      this.#reports.readWithin(report.askedAt + LOOK_EVERY - now);
      if (report.askedAt <= grant.startedAt || !isCrowdedOut(grant, report)) this.#crowdedSince.delete(grant);
      else if (since === undefined) this.#crowdedSince.set(grant, report.askedAt);
      else if (report.askedAt - since >= LASTS_FOR) {
        this.backsOffUntil = now + Math.random() * LONGEST_BACK_OFF;
        recall();
      }
    }
  }
}
