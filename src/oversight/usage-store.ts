import { randomBytes } from "node:crypto";
import { LRUCache } from "lru-cache";
import { z } from "zod";
import { sumOf } from "../search/lists.ts";
import { DAY, HOUR, MINUTE } from "../search/units.ts";
import type { Store } from "../store/store.ts";
import type { StoreHealth } from "../store/store-health.ts";
import { Tally, tallySchema } from "./tally.ts";
import { DIMENSIONS, type Dimension, type Usage, type UsageRow } from "./views.ts";

// The store has one tally for each dimension and each minute, hour and day, however many processes there are. A process
// adds its batches by compare-and-set. A tally names the last batch that it has of each process, so a batch that is
// sent again after a failure is not counted twice.

const RESOLUTIONS = [
  { stepMs: MINUTE, keptFor: 2 * HOUR, rows: 100 },
  { stepMs: HOUR, keptFor: 3 * DAY, rows: 200 },
  { stepMs: DAY, keptFor: 32 * DAY, rows: 200 },
] as const;
export const LONGEST_USAGE = RESOLUTIONS[2].keptFor;

const MOST_WRITERS = 100;
const TRIES = 5;
const [MOST_SERIES, MOST_ROWS] = [6, 500];
const KEY = "tally";

const entrySchema = z.object({ tally: tallySchema, batches: z.array(z.tuple([z.string(), z.int()])) });

/** This is what one process has counted within one minute. */
export interface Batch {
  serial: number;
  at: number;
  tallies: Record<Dimension, Tally>;
}

const tableOf = (by: Dimension, stepMs: number, at: number): string =>
  `usage:${by}:${stepMs / MINUTE}:${Math.floor(at / stepMs)}`;

export class UsageStore {
  readonly #store: Store;
  readonly #health: StoreHealth;
  readonly #writer = randomBytes(6).toString("hex");
  /** Past steps never change, so the console's next look at them parses nothing. */
  readonly #parsed = new LRUCache<string, Tally>({ maxSize: 4 * 2 ** 20, sizeCalculation: (_, text) => text.length });

  constructor(store: Store, health: StoreHealth) {
    [this.#store, this.#health] = [store, health];
  }

  /** Tells whether every tally has the batch now. */
  async add(batch: Batch): Promise<boolean> {
    for (const by of DIMENSIONS) {
      const { rows, other } = batch.tallies[by];
      if (rows.size + other.searches === 0) continue;
      const added = await Promise.all(RESOLUTIONS.map((resolution) => this.#addTo(by, resolution, batch)));
      if (added.includes(false)) return false;
    }
    return true;
  }

  /** Gives undefined where the store fails. The first step may start before `since`. */
  async read(by: Dimension, since: number): Promise<Omit<Usage, "knownSince"> | undefined> {
    const now = Date.now();
    const { stepMs } = RESOLUTIONS.find(({ keptFor }) => now - since <= keptFor) ?? RESOLUTIONS[2];
    const first = Math.floor(since / stepMs);
    const times = Array.from({ length: Math.floor(now / stepMs) - first + 1 }, (_, step) => (first + step) * stepMs);
    const reading = Promise.all(times.map((at) => this.#store.list(tableOf(by, stepMs, at))));
    const steps = (await this.#health.attempt(reading))?.result.map(({ entries }) => this.#tallyIn(entries.get(KEY)));
    if (!steps) return undefined;
    const total = steps.reduce((sum, step) => sum.addAll(step), new Tally()).trimTo(MOST_ROWS);
    const rows: UsageRow[] = [...total.rows.values()]
      .map(({ lead: _, ...row }) => row)
      .sort((a, b) => b.tookMs - a.tookMs);
    const series: Usage["series"] = rows
      .slice(0, MOST_SERIES)
      .map(({ name }) => ({ name, tookMs: steps.map((step) => step.rows.get(name)?.tookMs ?? 0) }));
    const rest = steps.map(
      (step, at) =>
        step.other.tookMs +
        sumOf(step.rows.values(), (row) => row.tookMs) -
        sumOf(series, ({ tookMs }) => tookMs[at] ?? 0),
    );
    if (rest.some((tookMs) => tookMs > 0)) series.push({ name: "other", tookMs: rest, isOther: true });
    return { rows: total.other.searches > 0 ? [...rows, total.other] : rows, times, stepMs, series };
  }

  #tallyIn(text: string | undefined): Tally {
    if (text === undefined) return new Tally();
    const tally = this.#parsed.get(text) ?? new Tally(this.#health.read(entrySchema, text)?.tally);
    this.#parsed.set(text, tally);
    return tally;
  }

  async #addTo(by: Dimension, { stepMs, keptFor, rows }: (typeof RESOLUTIONS)[number], batch: Batch): Promise<boolean> {
    const name = tableOf(by, stepMs, batch.at);
    for (let tries = 0; tries < TRIES; tries++) {
      const table = (await this.#health.attempt(this.#store.list(name)))?.result;
      if (!table) return false;
      const text = table.entries.get(KEY);
      const entry = text === undefined ? undefined : this.#health.read(entrySchema, text);
      const batches = new Map(entry?.batches);
      if ((batches.get(this.#writer) ?? -1) >= batch.serial) return true;
      batches.delete(this.#writer);
      const value = JSON.stringify({
        tally: new Tally(entry?.tally).addAll(batch.tallies[by]).trimTo(rows),
        batches: [...batches.set(this.#writer, batch.serial)].slice(-MOST_WRITERS),
      });
      const written = await this.#health.attempt(
        this.#store.write(name, KEY, value, { ttl: keptFor + stepMs, ifVersion: table.version }),
      );
      if (written?.result !== undefined) return true;
    }
    return false;
  }
}
