import { randomBytes } from "node:crypto";
import { z } from "zod";
import type { Team } from "../config/schema.ts";
import { unreadLoad } from "../execution/demand.ts";
import type { Execution } from "../execution/execution.ts";
import type { Scheduler } from "../execution/scheduler.ts";
import { GuardError } from "../search/errors.ts";
import { groupsOf, sumOf } from "../search/lists.ts";
import { SECOND } from "../search/units.ts";
import type { Store } from "../store/store.ts";
import type { StoreHealth } from "../store/store-health.ts";
import { heldThreadsOf, type Overview } from "../telemetry/admission-overview.ts";
import { callerText } from "../telemetry/caller-text.ts";
import { indicesOf } from "../telemetry/decision-record.ts";
import { namesOfSender } from "./names.ts";
import { type LiveSearch, type LiveUser, liveSearchSchema, liveUserSchema, type Now } from "./views.ts";

// Each process publishes what it is running, and any of them reads all of that. To cancel a search elsewhere, a process
// puts its id into a second table, which wakes the others.

const [TABLE, CANCELLATIONS] = ["live", "cancellations"];
const EXPIRES_AFTER = 3 * SECOND;
const WORTH_LISTING = SECOND;
const [MOST_SEARCHES, MOST_PER_USER, MOST_USERS] = [200, 50, 200];

const viewSchema = z.object({
  replica: z.string(),
  searches: z.array(liveSearchSchema),
  users: z.array(liveUserSchema),
  notices: z.array(z.string()),
});
type View = z.output<typeof viewSchema>;

export interface LiveOptions {
  store: Store;
  health: StoreHealth;
  replica: string;
  scheduler: Scheduler;
  teams(): readonly Team[];
  notices(): string[];
  overview(): Overview;
}

const cancelled = (): GuardError => new GuardError("cancelled", "An operator has cancelled this search.");

const byThreads = (a: LiveSearch, b: LiveSearch): number =>
  b.threads - a.threads ||
  b.heapBytes - a.heapBytes ||
  Number(a.state === "waiting") - Number(b.state === "waiting") ||
  b.ageMs - a.ageMs;

export class Live {
  readonly #options: LiveOptions;
  readonly #id = randomBytes(8).toString("hex");

  constructor(options: LiveOptions) {
    this.#options = options;
    options.store.listen((table) => table === CANCELLATIONS && void this.#takeCancellations());
  }

  async publish(): Promise<void> {
    const { store, health } = this.#options;
    if (health.isFailing) return;
    await health.attempt(store.write(TABLE, this.#id, JSON.stringify(this.#view()), { ttl: EXPIRES_AFTER }));
    // A message may have been missed.
    await this.#takeCancellations();
  }

  async now(): Promise<Now> {
    const { store, health, scheduler, overview } = this.#options;
    const table = health.isFailing ? undefined : (await health.attempt(store.list(TABLE)))?.result;
    const others = [...(table?.entries ?? [])].flatMap(([id, text]) =>
      id === this.#id ? [] : (health.read(viewSchema, text) ?? []),
    );
    const views = [this.#view(), ...others];
    // A replica that has nothing waiting reads no reports by itself.
    await scheduler.pool.report();
    const { room, limit } = overview();
    return {
      searches: views.flatMap(({ searches }) => searches).sort(byThreads),
      users: summed(views.flatMap(({ users }) => users)),
      ...{ room, limit },
      replicas: new Set(views.map(({ replica }) => replica)).size,
      notices: [...new Set(views.flatMap(({ notices }) => notices))],
    };
  }

  /** Gives the search, or undefined where no replica lists it. */
  async cancel(id: string): Promise<LiveSearch | undefined> {
    const { store, health } = this.#options;
    const search = (await this.now()).searches.find((each) => each.id === id);
    if (search && !this.#cancelOwn(new Set([id])))
      await health.attempt(store.write(CANCELLATIONS, id, "{}", { ttl: EXPIRES_AFTER, wakes: true }));
    return search;
  }

  async #takeCancellations(): Promise<void> {
    const { store, health, scheduler } = this.#options;
    if (scheduler.executions.length === 0 || health.isFailing) return;
    const table = (await health.attempt(store.list(CANCELLATIONS)))?.result;
    if (table?.entries.size) this.#cancelOwn(table.entries);
  }

  #cancelOwn(ids: { has(id: string): boolean }): boolean {
    const own = this.#options.scheduler.executions.filter(({ id }) => ids.has(id));
    for (const execution of own) execution.cancel(cancelled());
    return own.length > 0;
  }

  #view(): View {
    const { scheduler, replica, notices } = this.#options;
    const now = performance.now();
    const requests = groupsOf(scheduler.executions, (execution) => execution.parent ?? execution);
    const all = [...requests].flatMap(([request, parts]) => this.#describe(request, parts, now));
    const listed = all.filter(({ state, ageMs }) => state === "waiting" || ageMs >= WORTH_LISTING).sort(byThreads);
    const ofEach = [...groupsOf(listed, ({ user }) => user).values()].flatMap((own) => own.slice(0, MOST_PER_USER));
    const users = all.map(({ user, team, state, threads, heapBytes }) => ({
      ...{ user, team, threads, heapBytes },
      running: Number(state === "running"),
      waiting: Number(state === "waiting"),
    }));
    return {
      replica,
      searches: ofEach.sort(byThreads).slice(0, MOST_SEARCHES),
      users: summed(users),
      notices: notices(),
    };
  }

  /** A request stands for its probes and pieces, and is in the state of the one that holds most. */
  #describe(request: Execution, parts: Execution[], now: number): LiveSearch[] {
    const active =
      parts.find(({ state }) => state === "running") ?? parts.find(({ state }) => state === "waiting") ?? request;
    const holdsMemory = request.memory.nodeHeap + request.memory.guardMemory > 0;
    const isSearching =
      active.state === "waiting" || (active.state === "running" && (request.kind !== "poll" || active.demand));
    // Passing searches are too many to describe, and are gone before anyone could look.
    const isFleeting =
      active.state === "running" && heldThreadsOf(active) === 0 && now - request.arrivedAt < WORTH_LISTING;
    if (isFleeting || !(isSearching || holdsMemory)) return [];
    const { configuredTeam: _, ...names } = namesOfSender(request.caller, this.#options.teams());
    const heavy =
      request.searches.find(({ load }) => load?.fingerprint === active.demand?.fingerprint) ?? request.searches[0];
    const { fingerprint, summary, targets } = heavy?.load ?? unreadLoad(request.kind, heavy?.targets ?? []);
    return [
      {
        id: request.id,
        ...names,
        kind: active.kind,
        state: active.state,
        indices: indicesOf(targets),
        fingerprint,
        summary: callerText(summary, summary.length),
        ageMs: Math.round(now - request.arrivedAt),
        threads: sumOf(parts, heldThreadsOf),
        heapBytes: Math.round(sumOf(parts, ({ memory }) => memory.nodeHeap)),
        tiers: active.spread?.tiers.flatMap(([node]) => node?.tier ?? []) ?? [],
        waitReason: active.waitReason,
      },
    ];
  }
}

function summed(users: readonly LiveUser[]): LiveUser[] {
  const rows = [...groupsOf(users, ({ user }) => user).values()].map((own) => {
    const sum = (key: "running" | "waiting" | "threads" | "heapBytes"): number => sumOf(own, (row) => row[key]);
    return {
      ...(own[0] as LiveUser),
      running: sum("running"),
      waiting: sum("waiting"),
      threads: sum("threads"),
      heapBytes: sum("heapBytes"),
    };
  });
  return rows
    .sort((a, b) => b.threads - a.threads || b.heapBytes - a.heapBytes || b.running - a.running)
    .slice(0, MOST_USERS);
}
