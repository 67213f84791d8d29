import { z } from "zod";
import { type Outcome, type UsageRow, usageRowSchema } from "./views.ts";

// A tally keeps the rows with the most time, and sums up the rest as `other`, so its totals are exact. A newcomer is
// ranked as if it had had as much as any row that was dropped before it. So a steady caller climbs into a full tally,
// however little it adds at once. This is the Space-Saving algorithm.

const MOST_USERS_OF_SHAPE = 10;
const AMOUNTS = ["searches", "tookMs", "waitedMs", "replyBytes"] as const;

export const tallySchema = z.object({
  /** A row's rank is its time plus its `lead`. */
  rows: z.array(usageRowSchema.extend({ lead: z.number() })),
  other: usageRowSchema,
  /** This is the highest rank of any row that was dropped. */
  floor: z.number(),
});
type Stored = z.output<typeof tallySchema>;

export const emptyRow = (name: string): UsageRow => ({
  name,
  searches: 0,
  tookMs: 0,
  waitedMs: 0,
  replyBytes: 0,
  outcomes: {},
});

export function addRow(sum: UsageRow, row: UsageRow): void {
  for (const amount of AMOUNTS) sum[amount] += row[amount];
  for (const [outcome, count] of Object.entries(row.outcomes) as [Outcome, number][])
    sum.outcomes[outcome] = (sum.outcomes[outcome] ?? 0) + count;
}

export class Tally {
  readonly rows: Map<string, Stored["rows"][number]>;
  readonly other: UsageRow;
  #floor: number;

  constructor({ rows = [], other = { ...emptyRow("other"), isOther: true }, floor = 0 }: Partial<Stored> = {}) {
    this.rows = new Map(rows.map((row) => [row.name, row]));
    [this.other, this.#floor] = [other, floor];
  }

  add(row: UsageRow): void {
    const sum = this.rows.get(row.name) ?? { ...emptyRow(row.name), lead: this.#floor };
    this.rows.set(row.name, sum);
    addRow(sum, row);
    [sum.team, sum.summary] = [row.team, row.summary];
    if (row.users) sum.users = [...new Set([...row.users, ...(sum.users ?? [])])].slice(0, MOST_USERS_OF_SHAPE);
  }

  addAll({ rows, other }: Tally): this {
    for (const row of rows.values()) this.add(row);
    addRow(this.other, other);
    return this;
  }

  trimTo(count: number): this {
    if (this.rows.size <= count) return this;
    const ranked = [...this.rows.values()].sort((a, b) => b.tookMs + b.lead - a.tookMs - a.lead);
    for (const row of ranked.slice(count)) {
      this.rows.delete(row.name);
      addRow(this.other, row);
      this.#floor = Math.max(this.#floor, row.tookMs + row.lead);
    }
    return this;
  }

  toJSON(): Stored {
    return { rows: [...this.rows.values()], other: this.other, floor: this.#floor };
  }
}
