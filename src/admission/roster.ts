import type { Room } from "./room.ts";
import type { Turns } from "./turns.ts";

const MOST_ROWS = 100;

/** Who has asked for a turn, and for what. It holds no credentials. */
export interface Label {
  user: string | undefined;
  address: string | undefined;
  /** The person behind a shared user, as the caller names them. */
  viewer: string | undefined;
  fingerprint: string;
}

export interface RosterRow extends Label {
  running: number;
  waiting: number;
  /** The search threads that its running searches were given. */
  threads: number;
  /** Of the request that has waited longest, in milliseconds. */
  waitedMs: number;
}

/** The heavy searches of this moment. Plain JSON, in which a user's name is the caller's own text. */
export interface Roster {
  /** The most heavy searches at once. Null where nothing limits them. */
  limit: number | null;
  /** Null unless the cluster's threads decide who waits. */
  room: Room | null;
  callers: RosterRow[];
}

export function rosterOf(turns: Turns<Label>, isOn: boolean): Roster {
  const [{ limit }, now] = [turns, performance.now()];
  const room = (isOn && limit === undefined && turns.room) || null;
  const callers = [
    ...[...turns.running].map(({ label, weight, threads }) => ({
      ...label,
      running: weight,
      waiting: 0,
      threads,
      waitedMs: 0,
    })),
    ...turns.waiting.map(({ label, need, since }) => ({
      ...label,
      running: 0,
      waiting: need.length,
      threads: 0,
      waitedMs: Math.round(now - since),
    })),
  ];
  return mergeRosters([{ limit: isOn ? (limit ?? null) : null, room, callers }]);
}

/** One row for each caller and fingerprint, the busiest first. */
export function mergeRosters(rosters: readonly Roster[]): Roster {
  const rows = new Map<string, RosterRow>();
  for (const row of rosters.flatMap(({ callers }) => callers)) {
    const key = JSON.stringify([row.user, row.address, row.viewer, row.fingerprint]);
    const { running = 0, waiting = 0, threads = 0, waitedMs = 0 } = rows.get(key) ?? {};
    const sums = { running: running + row.running, waiting: waiting + row.waiting, threads: threads + row.threads };
    rows.set(key, { ...row, ...sums, waitedMs: Math.max(waitedMs, row.waitedMs) });
  }
  const callers = [...rows.values()].sort((a, b) => b.running + b.waiting - a.running - a.waiting).slice(0, MOST_ROWS);
  // The workers all see the same room, in which each heavy search takes at least a thread.
  const [room = null] = rosters.flatMap((roster) => roster.room ?? []).sort((a, b) => b.busy - a.busy);
  const limit = room ? room.threads - room.reserve : rosters.reduce((sum, roster) => sum + (roster.limit ?? 0), 0);
  return { limit: limit || null, room, callers };
}
