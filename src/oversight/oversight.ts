import { causeOfFault } from "../cluster/facts/causes.ts";
import { failureCode, type Upstream } from "../cluster/nodes/upstream.ts";
import type { Config } from "../config/schema.ts";
import type { Scheduler } from "../execution/scheduler.ts";
import { GuardError } from "../search/errors.ts";
import { MINUTE, SECOND } from "../search/units.ts";
import type { Store } from "../store/store.ts";
import type { StoreHealth } from "../store/store-health.ts";
import type { Overview } from "../telemetry/admission-overview.ts";
import type { TeamMetrics } from "../telemetry/team-metrics.ts";
import { stopBlocked } from "./block-matching.ts";
import { Blocks } from "./blocks.ts";
import { Live } from "./live.ts";
import { RecentSearches } from "./recent-searches.ts";
import { UsageRecorder } from "./usage-recorder.ts";
import { LONGEST_USAGE, UsageStore } from "./usage-store.ts";
import type { Block, Dimension, History, Usage } from "./views.ts";

// Oversight is what an operator sees and does: the searches of this moment, blocks, usage and history. Each part keeps
// its state in the store, so that any process can answer for all. A single process has a store in its own memory.

const SHARE_LIVE_EVERY = 500;
/** A replica that is killed loses at most this much of its usage. */
const FLUSH_EVERY = 4 * SECOND;
const SINCE_KEY = "since";

export interface OversightOptions {
  sharing: { store: Store; health: StoreHealth; replica: string; isShared: boolean; ready: Promise<unknown> };
  scheduler: Scheduler;
  upstream: Pick<Upstream, "nodes">;
  metrics: TeamMetrics;
  config(): Config;
  overview(): Overview;
}

export class Oversight {
  readonly live: Live;
  readonly blocks: Blocks;
  readonly usage: UsageRecorder;
  readonly recent: RecentSearches;
  /** This says why the configuration file is refused, while it is. */
  refusedFile: string | undefined;
  /** This resolves once the blocks in the store have been read, or the store has failed. */
  readonly ready: Promise<unknown>;
  readonly #options: OversightOptions;
  readonly #usageStore: UsageStore;
  readonly #startedAt = Date.now();
  #timers: NodeJS.Timeout[] | undefined;
  #isStopped = false;

  constructor(options: OversightOptions) {
    const { sharing, scheduler, config, overview } = options;
    const [{ store, health, replica }, teams] = [sharing, () => config().teams];
    this.#options = options;
    this.#usageStore = new UsageStore(store, health);
    this.live = new Live({ store, health, replica, scheduler, teams, overview, notices: () => this.#notices() });
    this.blocks = new Blocks(store, health, config, (block) => this.#stopBlocked(block));
    this.usage = new UsageRecorder(this.#usageStore, teams, options.metrics);
    this.recent = new RecentSearches(store, health, teams);
    this.ready = sharing.ready.then(() => this.#start());
  }

  async usageBy(by: Dimension, since: number): Promise<Usage> {
    await this.#flush();
    const usage = await this.#usageStore.read(by, since);
    if (usage) return { ...usage, knownSince: await this.#knownSince() };
    throw new GuardError("store-unavailable", `Usage is kept in the store. ${this.#options.sharing.health.problem}`);
  }

  async historyOf(user: string | undefined): Promise<History> {
    return { searches: await this.recent.list(user), knownSince: await this.#knownSince() };
  }

  noteReload(): void {
    this.refusedFile = undefined;
    for (const block of this.blocks.all) if (block.source === "file") this.#stopBlocked(block);
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    for (const timer of this.#timers ?? []) clearInterval(timer);
    if (this.#options.sharing.isShared) await this.#flush();
  }

  #stopBlocked(block: Block): void {
    stopBlocked(block, this.#options.scheduler.executions, this.#options.config().teams);
  }

  #start(): Promise<void> | undefined {
    if (this.#isStopped) return undefined;
    const every = (ms: number, work: () => Promise<unknown>): NodeJS.Timeout => setInterval(work, ms).unref();
    const share = (): Promise<unknown> => Promise.all([this.live.publish(), this.blocks.sync()]);
    this.#timers = [every(FLUSH_EVERY, () => this.#flush()), every(MINUTE, () => this.#knownSince())];
    if (!this.#options.sharing.isShared) return undefined;
    this.#timers.push(every(SHARE_LIVE_EVERY, share));
    void Promise.all([this.#knownSince(), this.recent.dropOldLists(), this.live.publish()]);
    return this.blocks.sync();
  }

  /** Nothing is written before the cluster's id, which is part of every key, has been looked for. */
  async #flush(): Promise<void> {
    if (this.#timers) await Promise.all([this.usage.flush(), this.recent.flush()]);
  }

  /** The figures reach back to when the store was last empty, or else to the start of this process. */
  async #knownSince(): Promise<number> {
    const { store, health } = this.#options.sharing;
    if (health.isFailing) return this.#startedAt;
    const stored = Number((await health.attempt(store.get(SINCE_KEY)))?.result);
    const isFirstLook = Date.now() - this.#startedAt < 2 * MINUTE || !this.#options.sharing.isShared;
    const since = stored > 0 ? stored : isFirstLook ? this.#startedAt : Date.now();
    if (!health.isFailing) await health.attempt(store.put(SINCE_KEY, String(since), LONGEST_USAGE));
    return since;
  }

  #notices(): string[] {
    const { upstream, sharing } = this.#options;
    const down = upstream.nodes.flatMap(({ url, failure }) =>
      failure ? [{ url, cause: causeOfFault(failureCode(failure)) }] : [],
    );
    const effect = down.length === upstream.nodes.length ? "Searches fail." : "Searches go to the other nodes.";
    return [
      ...down.map(({ url, cause }) => `The node at ${url} is down. ${effect} ${cause}`),
      ...(sharing.health.problem
        ? [`${sharing.health.problem} Until then, this page may show one replica alone.`]
        : []),
      ...(this.refusedFile
        ? [`The configuration file is refused, so an older one is in force: ${this.refusedFile}`]
        : []),
    ];
  }
}
