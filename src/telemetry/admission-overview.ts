import type { Execution } from "../execution/execution.ts";
import { Room } from "../execution/room.ts";
import type { Scheduler } from "../execution/scheduler.ts";
import { holdsRoom } from "../execution/ticket.ts";
import { SLOW } from "../execution/times.ts";
import { groupsOf, sumOf } from "../search/lists.ts";
import { callerText } from "./caller-text.ts";
import { nameOf } from "./decision-record.ts";

const MOST_ROWS = 100;

/** Whose search it is, and of what shape. It holds no credentials. */
export interface Label {
  user: string | undefined;
  address: string | undefined;
  /** This is the person behind a shared user, as the caller names them. */
  viewer: string | undefined;
  fingerprint: string;
}

const AMOUNTS = ["running", "waiting", "unread", "threads", "heapBytes"] as const;

/** `unread` counts the replies that hold memory, and `waitedMs` is that of the request which has waited longest. */
export type CallerRow = Label & Record<(typeof AMOUNTS)[number] | "waitedMs", number>;

export interface RoomTotals {
  nodes: number;
  threads: number;
  reserve: number;
  busy: number;
  /** Otherwise, `busy` is only what the guard has granted. */
  isReported: boolean;
}

/** This is what `GET /admission` gives. A user's name in it is the caller's own text. */
export interface Overview {
  /** This is the most heavy searches at once, or null where nothing limits them. */
  limit: number | null;
  /** This is null unless the cluster's threads decide who waits. */
  room: (RoomTotals & { tiers: (RoomTotals & { tier: string })[] }) | null;
  callers: CallerRow[];
}

export function labelOf({ caller, demand }: Execution): Label {
  const { user, address } = nameOf(caller);
  const viewer = caller.viewerName && callerText(caller.viewerName);
  return { user, address, viewer, fingerprint: demand?.fingerprint ?? "" };
}

/** A search outside the room holds threads only once its own time has proved it slow, so that no victim is named. */
export function heldThreadsOf({ state, grant }: Execution): number {
  if (state !== "running" || !grant) return 0;
  const { observed, startedAt, queuedMs, isFirstInLine } = grant;
  const ownMs = observed ? observed.at - startedAt - (isFirstInLine ? 0 : queuedMs) : 0;
  return holdsRoom(grant) || ownMs >= SLOW ? grant.concurrency.threads : 0;
}

function rowOf(execution: Execution, now: number): CallerRow[] {
  const { state, demand, memory, arrivedAt } = execution;
  const [searches, threads] = [Math.max(1, demand?.heavySearches ?? 0), heldThreadsOf(execution)];
  const isHolder = threads > 0;
  const isUnread = state === "replying" && memory.nodeHeap + memory.guardMemory > 0;
  if (!isHolder && !isUnread && state !== "waiting") return [];
  return [
    {
      ...labelOf(execution),
      running: isHolder ? searches : 0,
      waiting: state === "waiting" ? searches : 0,
      unread: Number(isUnread),
      threads,
      heapBytes: Math.round(memory.nodeHeap),
      waitedMs: state === "waiting" ? Math.round(now - arrivedAt) : 0,
    },
  ];
}

export function rowsOf({ executions }: Scheduler): CallerRow[] {
  const now = performance.now();
  return executions.flatMap((execution) => rowOf(execution, now));
}

export function roomOf({ pool, running, peers }: Scheduler): Overview["room"] {
  if (pool.sight === "none") return null;
  const [facts, { nodes }] = [pool.factsFor(peers?.isShared ?? false), pool];
  const room = new Room({ ...facts, running });
  const totalsOf = (some: typeof nodes): RoomTotals => ({
    nodes: some.length,
    threads: sumOf(some, ({ threads }) => threads),
    reserve: sumOf(some, ({ reserve }) => reserve),
    busy: Math.round(sumOf(some, (node) => room.busyOn(node))),
    isReported: facts.report !== undefined,
  });
  const tiers = [...groupsOf(nodes, ({ tier }) => tier)].map(([tier, some]) => ({ tier, ...totalsOf(some) }));
  return { ...totalsOf(nodes), tiers };
}

export function overviewOf(scheduler: Scheduler, isOn: boolean): Overview {
  const limit = (isOn && scheduler.limit?.places) || null;
  return mergeOverviews([{ limit, room: isOn && !limit ? roomOf(scheduler) : null, callers: rowsOf(scheduler) }]);
}

/** Gives one row for each caller and fingerprint. Those who hold the most come first. */
export function mergeOverviews(overviews: readonly Overview[]): Overview {
  const groups = groupsOf(
    overviews.flatMap(({ callers }) => callers),
    (row) => JSON.stringify([row.user, row.address, row.viewer, row.fingerprint]),
  );
  const callers = [...groups.values()].map((rows) => ({
    ...(rows[0] as CallerRow),
    ...Object.fromEntries(AMOUNTS.map((amount) => [amount, sumOf(rows, (row) => row[amount])])),
    waitedMs: Math.max(...rows.map(({ waitedMs }) => waitedMs)),
  }));
  callers.sort((a, b) => b.threads - a.threads || b.unread - a.unread || b.waiting - a.waiting);
  // The workers all see the same room, in which each heavy search takes at least a thread.
  const [room = null] = overviews.flatMap((overview) => overview.room ?? []).sort((a, b) => b.busy - a.busy);
  const limit = room ? room.threads - room.reserve : Math.max(0, ...overviews.map((overview) => overview.limit ?? 0));
  return { limit: limit || null, room, callers: callers.slice(0, MOST_ROWS) };
}
