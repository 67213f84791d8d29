import { randomBytes } from "node:crypto";
import type { SearchNode } from "../search/context.ts";
import { SECOND } from "../search/units.ts";
import type { Store } from "../store/store.ts";
import type { StoreHealth } from "../store/store-health.ts";
import { type Accounts, fadedUse } from "./accounts.ts";
import type { Use } from "./order.ts";
import { type Snapshot, snapshotSchema, TicketWriter, ticketReader } from "./snapshot.ts";
import { concurrencyOf } from "./spread.ts";
import { type Grant, grantOf, type HeldMemory, type Ticket } from "./ticket.ts";

// Each process publishes a snapshot of its queue, which expires within seconds, and reads those of the others. All run
// the same plan over all of them, and each starts only its own searches. It first writes those into its snapshot, on
// the condition that no other process has done so since it read the table. So nothing is granted twice, and there is
// no leader. Where the store fails, a process goes on alone, and counts the others until their snapshots expire.

const TABLE = "queue";
const HEARTBEAT = SECOND;
const EXPIRES_AFTER = 3 * SECOND;
/** Changes that come faster than this are published together. */
const LEAST_PAUSE = 10;
/** The others need to know only the searches that could start next. */
const MOST_WAITING = 24;

/** This is what the scheduler has to tell the others. */
export interface OwnQueue {
  running: readonly Grant[];
  /** They come in their order. */
  waiting: readonly Ticket[];
  held: readonly HeldMemory[];
}

export interface PeersOptions {
  store: Store;
  health: StoreHealth;
  replica: string;
  /** The store's keys hold the cluster's id, so nothing is published before the guard has looked for it. */
  ready: Promise<unknown>;
}

interface Host {
  accounts: Accounts;
  nodes(): readonly SearchNode[];
  queue(): OwnQueue;
  onStart(grant: Grant): void;
  onChange(): void;
}

interface Peer extends OwnQueue {
  text: string;
  readAt: number;
  accounts: Map<string, { threadMs: number; lastStartAt: number; charged: number }>;
}

export class Peers {
  readonly replica: string;
  /** The table has changed since it was read. */
  isStale = true;
  readonly #options: PeersOptions;
  readonly #host: Host;
  readonly #id = randomBytes(8).toString("hex");
  readonly #peers = new Map<string, Peer>();
  /** Every process goes by the published use, its own too, so that all of them find the same order. */
  #ownUse: Peer["accounts"] = new Map();
  #publishedAt = 0;
  #published = "";
  #version = "";
  #listedAt = -Infinity;
  #timer: NodeJS.Timeout | undefined;
  #heartbeat: NodeJS.Timeout | undefined;
  #listing: Promise<void> | undefined;
  #isClaiming = false;
  #isStopped = false;

  constructor(options: PeersOptions, host: Host) {
    [this.#options, this.#host, this.replica] = [options, host, options.replica];
    options.store.listen((table) => {
      if (table !== TABLE) return;
      this.isStale = true;
      host.onChange();
    });
    void options.ready.then(() => {
      if (this.#isStopped) return;
      this.#heartbeat = setInterval(() => void this.beat(), HEARTBEAT).unref();
      void this.beat();
    });
  }

  get isShared(): boolean {
    return this.#heartbeat !== undefined && !this.#options.health.isFailing;
  }

  get count(): number {
    return this.#alive.length;
  }

  /** A call to the store is on its way, and the plan runs again when it has ended. */
  get isBusy(): boolean {
    return this.#isClaiming || this.#listing !== undefined;
  }

  get queue(): OwnQueue {
    const peers = this.#alive;
    return {
      running: peers.flatMap(({ running }) => running),
      waiting: this.isShared ? peers.flatMap(({ waiting }) => waiting) : [],
      held: peers.flatMap(({ held }) => held),
    };
  }

  useOf(account: string, now: number): Use {
    const use = { threadMs: 0, lastStartAt: -Infinity };
    for (const { accounts, readAt } of [...this.#alive, { accounts: this.#ownUse, readAt: this.#publishedAt }]) {
      const known = accounts.get(account);
      if (!known) continue;
      use.threadMs += fadedUse(known.threadMs, now - readAt);
      use.lastStartAt = Math.max(use.lastStartAt, known.lastStartAt);
    }
    return use;
  }

  /** Writes these grants as running, unless another process has granted something since the table was read. */
  async claim(grants: readonly Grant[]): Promise<boolean> {
    const { running, waiting, held } = this.#host.queue();
    const tickets = new Set(grants.map(({ ticket }) => ticket));
    this.#isClaiming = true;
    const written = await this.#write(
      {
        running: [...running, ...grants],
        waiting: waiting.filter((ticket) => !tickets.has(ticket)),
        held: [...held, ...[...tickets].map(({ owner, memory }) => ({ user: owner.user, memory }))],
      },
      this.#version,
    );
    this.#isClaiming = false;
    if (written?.result === undefined) this.isStale = true;
    return written?.result !== undefined;
  }

  publishSoon(): void {
    if (this.#timer || !this.isShared) return;
    const publish = (): void => {
      this.#timer = undefined;
      // A snapshot without the claim that is on its way would take that claim back.
      if (this.#isClaiming) this.publishSoon();
      else if (outlineOf(this.#host.queue()) !== this.#published) void this.#write(this.#host.queue());
    };
    this.#timer = setTimeout(publish, Math.max(0, this.#publishedAt + LEAST_PAUSE - performance.now())).unref();
  }

  refresh(): Promise<void> {
    this.#listing ??= this.#list();
    return this.#listing;
  }

  async #list(): Promise<void> {
    const { store, health } = this.#options;
    this.isStale = false;
    const version = this.#version;
    const table = (await health.attempt(store.list(TABLE)))?.result;
    this.#listing = undefined;
    if (table) {
      // A claim that has succeeded meanwhile has the newer version.
      if (this.#version === version) this.#version = table.version;
      this.#listedAt = performance.now();
      for (const id of this.#peers.keys()) if (!table.entries.has(id)) this.#forget(id);
      for (const [id, text] of table.entries) if (id !== this.#id) this.#read(id, text);
    }
    this.#host.onChange();
  }

  /** Publishes and then reads. A store that takes no writes is not read, or it would seem to work. */
  async beat(): Promise<void> {
    if (this.#isClaiming || (await this.#write(this.#host.queue()))) await this.refresh();
    else this.#host.onChange();
  }

  async stop(): Promise<void> {
    const wasShared = this.isShared;
    this.#isStopped = true;
    clearInterval(this.#heartbeat);
    clearTimeout(this.#timer);
    this.#heartbeat = undefined;
    const { store, health } = this.#options;
    if (wasShared) await health.attempt(store.write(TABLE, this.#id, undefined, { ttl: EXPIRES_AFTER, wakes: true }));
  }

  get #alive(): Peer[] {
    return performance.now() - this.#listedAt < EXPIRES_AFTER ? [...this.#peers.values()] : [];
  }

  async #write(queue: OwnQueue, ifVersion?: string): Promise<{ result: string | undefined } | undefined> {
    const { store, health, replica } = this.#options;
    if (this.#isStopped) return undefined;
    const [writer, now, outline] = [new TicketWriter(), performance.now(), outlineOf(queue)];
    const accounts = this.#host.accounts.mostActive(now);
    const snapshot: Snapshot = {
      replica,
      running: queue.running.map(({ id, ticket, lane, concurrency: { searches, shardsAtOnce }, startedAt }) => ({
        ...{ id, lane, searches, shardsAtOnce },
        ticket: writer.write(ticket),
        ageMs: Math.round(now - startedAt),
      })),
      waiting: queue.waiting.slice(0, MOST_WAITING).map((ticket) => writer.write(ticket)),
      heap: queue.held.flatMap(({ user, memory }) => (memory.nodeHeap > 0 ? [[user, memory.nodeHeap]] : [])),
      accounts,
      ...writer.lists,
    };
    const wakes = outline !== this.#published;
    [this.#ownUse, this.#publishedAt] = [accountsOf(accounts, now), now];
    if (ifVersion === undefined) this.#published = outline;
    const write = store.write(TABLE, this.#id, JSON.stringify(snapshot), { ttl: EXPIRES_AFTER, ifVersion, wakes });
    const written = await health.attempt(write);
    if (ifVersion !== undefined && written?.result !== undefined)
      [this.#version, this.#published] = [written.result, outline];
    return written;
  }

  #forget(id: string): void {
    for (const grant of this.#peers.get(id)?.running ?? []) grant.endedAt = performance.now();
    this.#peers.delete(id);
  }

  #read(id: string, text: string): void {
    const earlier = this.#peers.get(id);
    if (earlier?.text === text) return;
    const snapshot = this.#options.health.read(snapshotSchema, text);
    if (!snapshot) {
      this.#forget(id);
      return;
    }
    const [now, ticketOf] = [performance.now(), ticketReader(snapshot, this.#host.nodes())];
    // The room tells by a grant's identity whether it was running at the last report, and whether it has ended since.
    const ended = new Map(earlier?.running.map((grant) => [grant.id, grant]));
    const running = snapshot.running.map(({ id, lane, searches, shardsAtOnce, ageMs, ...stored }): Grant => {
      const ticket = ticketOf(stored.ticket);
      const concurrency = concurrencyOf(ticket.width, searches, shardsAtOnce);
      const known = ended.get(id);
      ended.delete(id);
      if (known) return Object.assign(known, { ticket, concurrency });
      const grant = { ...grantOf(ticket, lane, concurrency, now - ageMs), id };
      this.#host.onStart(grant);
      return grant;
    });
    for (const grant of ended.values()) grant.endedAt = now;
    const accounts = accountsOf(snapshot.accounts, now);
    // A team has one allowance, through however many replicas it sends.
    for (const [key, { charged }] of accounts) {
      const before = earlier ? (earlier.accounts.get(key)?.charged ?? 0) : charged;
      if (charged !== before) this.#host.accounts.of(key).debit(charged - before, now);
    }
    const held = snapshot.heap.map(([user, nodeHeap]) => ({ user, memory: { nodeHeap, guardMemory: 0 } }));
    this.#peers.set(id, { text, readAt: now, running, waiting: snapshot.waiting.map(ticketOf), held, accounts });
  }
}

const accountsOf = (accounts: Snapshot["accounts"], now: number): Peer["accounts"] =>
  new Map(accounts.map(([key, threadMs, idleMs, charged]) => [key, { threadMs, lastStartAt: now - idleMs, charged }]));

/** This changes only where the others would plan differently, so that publishing does not wake them in a circle. */
const outlineOf = ({ running, waiting, held }: OwnQueue): string =>
  [
    running.map(({ id }) => id).sort(),
    waiting
      .slice(0, MOST_WAITING)
      .map(({ arrivedAt, speed }) => `${arrivedAt}${speed}`)
      .sort(),
    held.map(({ memory }) => memory.nodeHeap).sort(),
  ].join(" ");
