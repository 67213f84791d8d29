import { Counter, type Registry } from "prom-client";
import { SECOND } from "../search/units.ts";

/** Users in no team are counted together. No team may have this name. */
const NO_TEAM = "default";

interface Use {
  tookMs: number;
  waitedMs: number;
  replyBytes: number;
  outcomes: Record<string, number>;
}

/** Usage by configured team. */
export class TeamMetrics {
  readonly #searches: Counter<"team" | "outcome">;
  readonly #amounts: [Counter<"team">, (use: Use) => number][];
  #update = (): void => {};

  constructor(registry: Registry) {
    const counter = <Label extends string>(name: string, help: string, ...labelNames: Label[]): Counter<Label> =>
      new Counter({
        name: `bucketguard_team_${name}_total`,
        help,
        labelNames,
        registers: [registry],
        collect: () => this.#update(),
      });
    this.#searches = counter("searches", "Searches, by what became of them.", "team", "outcome");
    this.#amounts = [
      [counter("engine_seconds", "The time that the engine took.", "team"), ({ tookMs }) => tookMs / SECOND],
      [
        counter("wait_seconds", "The time that searches waited for a turn.", "team"),
        ({ waitedMs }) => waitedMs / SECOND,
      ],
      [counter("reply_bytes", "The bytes of the replies.", "team"), ({ replyBytes }) => replyBytes],
    ];
    this.add(undefined, { tookMs: 0, waitedMs: 0, replyBytes: 0, outcomes: { passed: 0 } });
  }

  beforeScrape(update: () => void): void {
    this.#update = update;
  }

  add(name: string | undefined, use: Use): void {
    const team = name ?? NO_TEAM;
    for (const [outcome, count] of Object.entries(use.outcomes)) this.#searches.inc({ team, outcome }, count);
    for (const [counter, amountOf] of this.#amounts) counter.inc({ team }, amountOf(use));
  }
}
