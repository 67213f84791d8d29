import type { Turns } from "./turns.ts";

const MOST_ROWS = 100;

/** Who has asked for a turn, and for what. It holds no credentials. */
export interface Label {
  user: string | undefined;
  address: string | undefined;
  fingerprint: string;
}

export interface RosterRow extends Label {
  running: number;
  waiting: number;
}

/** The heavy searches of this moment. Plain JSON, in which a user's name is the caller's own text. */
export interface Roster {
  /** Null where admission is off. */
  limit: number | null;
  callers: RosterRow[];
}

export const rosterOf = ({ running, waiting }: Turns<Label>, limit: number): Roster =>
  mergeRosters([
    {
      limit: Number.isFinite(limit) ? limit : null,
      callers: [
        ...running.map(({ label, weight }) => ({ ...label, running: weight, waiting: 0 })),
        ...waiting.map(({ label, weight }) => ({ ...label, running: 0, waiting: weight })),
      ],
    },
  ]);

/** One row for each caller and fingerprint, the busiest first. */
export function mergeRosters(rosters: readonly Roster[]): Roster {
  const rows = new Map<string, RosterRow>();
  for (const row of rosters.flatMap(({ callers }) => callers)) {
    const key = JSON.stringify([row.user, row.address, row.fingerprint]);
    const { running = 0, waiting = 0 } = rows.get(key) ?? {};
    rows.set(key, { ...row, running: running + row.running, waiting: waiting + row.waiting });
  }
  const callers = [...rows.values()].sort((a, b) => b.running + b.waiting - a.running - a.waiting).slice(0, MOST_ROWS);
  return { limit: rosters.reduce((sum, { limit }) => sum + (limit ?? 0), 0) || null, callers };
}
