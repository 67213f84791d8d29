import { panelOf } from "../config/dashboards.ts";
import type { Team } from "../config/schema.ts";
import { MINUTE } from "../search/units.ts";
import { callerText } from "../telemetry/caller-text.ts";
import type { TeamMetrics } from "../telemetry/team-metrics.ts";
import { namesOfSender, type Sender } from "./names.ts";
import { emptyRow, Tally } from "./tally.ts";
import type { Batch, UsageStore } from "./usage-store.ts";
import type { Outcome, UsageRow } from "./views.ts";

const MOST_CELLS = 1000;
/** While the store is away, this many minutes are kept, each with this many rows of a dimension. */
const [MOST_BATCHES, ROWS_PER_BATCH] = [30, 200];

/** What one search took. The poll of an asynchronous search adds to it, and so has no outcome of its own. */
export interface Use {
  fingerprint: string;
  summary: string;
  outcome: Outcome | undefined;
  tookMs: number;
  waitedMs: number;
  replyBytes: number;
}

/** Counts every search. Equal ones share a cell, so the callers' names are worked out only once in a while. */
export class UsageRecorder {
  readonly #store: UsageStore;
  readonly #teams: () => readonly Team[];
  readonly #metrics: TeamMetrics;
  readonly #cells = new Map<string, { sender: Sender; row: UsageRow }>();
  #open: Batch | undefined;
  #unsent: Batch[] = [];
  #serial = 0;
  #flushing: Promise<void> = Promise.resolve();

  constructor(store: UsageStore, teams: () => readonly Team[], metrics: TeamMetrics) {
    [this.#store, this.#teams, this.#metrics] = [store, teams, metrics];
    metrics.beforeScrape(() => this.#fold());
  }

  record(caller: Sender & { account: string }, use: Use): void {
    const key = `${caller.account}\n${use.fingerprint}${panelOf(caller.headers) ?? ""}`;
    let cell = this.#cells.get(key);
    if (!cell) {
      if (this.#cells.size >= MOST_CELLS) this.#fold();
      const { headers, address, known, viewerName } = caller;
      cell = {
        sender: { headers, address, known, viewerName },
        row: { ...emptyRow(use.fingerprint), summary: use.summary },
      };
      this.#cells.set(key, cell);
    }
    const { row } = cell;
    row.tookMs += use.tookMs;
    row.waitedMs += use.waitedMs;
    row.replyBytes += use.replyBytes;
    if (!use.outcome) return;
    row.searches++;
    row.outcomes[use.outcome] = (row.outcomes[use.outcome] ?? 0) + 1;
  }

  /** Sends what has been counted. What the store does not take is sent again the next time. */
  flush(): Promise<void> {
    this.#flushing = this.#flushing.then(async () => {
      this.#fold();
      if (!(await this.#send())) return;
      this.#seal();
      await this.#send();
    });
    return this.#flushing;
  }

  async #send(): Promise<boolean> {
    for (const batch of [...this.#unsent]) {
      if (!(await this.#store.add(batch))) return false;
      this.#unsent = this.#unsent.filter((other) => other !== batch);
    }
    return true;
  }

  #seal(): void {
    if (this.#open) this.#unsent = [...this.#unsent, this.#open].slice(-MOST_BATCHES);
    this.#open = undefined;
  }

  #fold(): void {
    if (this.#cells.size === 0) return;
    const at = Date.now();
    if (this.#open && Math.floor(this.#open.at / MINUTE) !== Math.floor(at / MINUTE)) this.#seal();
    this.#open ??= {
      serial: this.#serial++,
      at,
      tallies: { user: new Tally(), team: new Tally(), panel: new Tally(), fingerprint: new Tally() },
    };
    const { tallies } = this.#open;
    for (const {
      sender,
      row: { summary = "", ...exact },
    } of this.#cells.values()) {
      const { user, team, panel, configuredTeam } = namesOfSender(sender, this.#teams());
      const row = {
        ...exact,
        tookMs: Math.round(exact.tookMs),
        waitedMs: Math.round(exact.waitedMs),
        replyBytes: Math.round(exact.replyBytes),
      };
      this.#metrics.add(configuredTeam, row);
      tallies.user.add({ ...row, name: user, team });
      tallies.team.add({ ...row, name: team });
      tallies.fingerprint.add({ ...row, summary: callerText(summary, summary.length), users: [user] });
      if (panel) tallies.panel.add({ ...row, name: panel });
    }
    this.#cells.clear();
    for (const tally of Object.values(tallies)) tally.trimTo(ROWS_PER_BATCH);
  }
}
