import { randomBytes } from "node:crypto";
import { z } from "zod";
import { isOnCaller } from "../config/blocks.ts";
import type { Config } from "../config/schema.ts";
import { DAY } from "../search/units.ts";
import type { Store } from "../store/store.ts";
import type { StoreHealth } from "../store/store-health.ts";
import { type Block, blockSchema } from "./views.ts";

// Each process holds every block in memory, and merges the store's into those when it is woken and every so often. A
// block that the store lacks is written back, so none is lost with the store. A removed block therefore leaves a marker,
// which outlasts the block in every process that still had it.

const TABLE = "blocks";
const MARKER_LASTS = DAY;

const entrySchema = blockSchema.extend({ isRemoved: z.boolean() });
type Entry = z.output<typeof entrySchema>;

const inForce = ({ until = Infinity }: Block, now: number): boolean => now < until;

export class Blocks {
  readonly #store: Store;
  readonly #health: StoreHealth;
  readonly #config: () => Config;
  readonly #onNew: (block: Block) => void;
  readonly #entries = new Map<string, Entry>();
  #all: { config: Config; blocks: Block[] } | undefined;

  constructor(store: Store, health: StoreHealth, config: () => Config, onNew: (block: Block) => void) {
    [this.#store, this.#health, this.#config, this.#onNew] = [store, health, config, onNew];
    store.listen((table) => table === TABLE && void this.sync());
  }

  /** The file's come first. This is mostly empty, and then costs a search nothing. */
  get all(): readonly Block[] {
    const config = this.#config();
    if (this.#all?.config !== config) {
      const ofFile = config.block.map(
        (block, at): Block => ({ id: `file-${at + 1}`, ...block, source: "file", cancel: false }),
      );
      const made = [...this.#entries.values()].flatMap(({ isRemoved, ...block }) => (isRemoved ? [] : block));
      this.#all = { config, blocks: [...ofFile, ...made] };
    }
    const { blocks } = this.#all;
    return blocks.length > 0 ? blocks.filter((block) => inForce(block, Date.now())) : blocks;
  }

  /** A block's reason is only for a caller whom the cluster has accepted. */
  get needNames(): boolean {
    return this.all.some((block) => block.source === "operator" || isOnCaller(block));
  }

  /** Tells whether the other replicas could be told at once. */
  async add(terms: Omit<Block, "id" | "source">): Promise<{ block: Block; isShared: boolean }> {
    const block: Block = { id: randomBytes(6).toString("hex"), ...terms, source: "operator" };
    return { block, isShared: await this.#publish({ ...block, isRemoved: false }) };
  }

  async remove(block: Block): Promise<boolean> {
    return this.#publish({
      ...block,
      until: Math.min(block.until ?? Infinity, Date.now() + MARKER_LASTS),
      isRemoved: true,
    });
  }

  async sync(): Promise<void> {
    const now = Date.now();
    for (const [id, entry] of this.#entries) if (!inForce(entry, now)) this.#entries.delete(id);
    if (this.#health.isFailing) return;
    const known = [...this.#entries.values()];
    const table = (await this.#health.attempt(this.#store.list(TABLE)))?.result;
    if (!table) return;
    const stored = new Map<string, Entry>();
    for (const [id, text] of table.entries) {
      const entry = this.#health.read(entrySchema, text);
      if (entry?.id === id && (isOnCaller(entry) || entry.fingerprint)) stored.set(id, entry);
    }
    for (const entry of stored.values()) this.#merge(entry);
    for (const { id } of known) {
      const entry = this.#entries.get(id);
      if (entry && stored.get(id)?.isRemoved !== entry.isRemoved) await this.#publish(entry);
    }
  }

  async #publish(entry: Entry): Promise<boolean> {
    this.#merge(entry);
    const ttl = Math.max(1, (entry.until ?? Infinity) - Date.now());
    const write = this.#store.write(TABLE, entry.id, JSON.stringify(entry), { ttl, wakes: true });
    return (await this.#health.attempt(write)) !== undefined;
  }

  #merge(entry: Entry): void {
    const known = this.#entries.get(entry.id);
    if (known?.isRemoved || (known && !entry.isRemoved) || !inForce(entry, Date.now())) return;
    this.#entries.set(entry.id, entry);
    this.#all = undefined;
    if (!entry.isRemoved) this.#onNew(entry);
  }
}
