import { randomUUID } from "node:crypto";
import { LRUCache } from "lru-cache";
import type { Store, Table, Write } from "./store.ts";

const MOST_RECORD_BYTES = 32 * 2 ** 20;

interface Entry {
  value: string;
  until: number;
}

export class MemoryStore implements Store {
  readonly #tables = new Map<string, { version: string; entries: Map<string, Entry> }>();
  readonly #records = new LRUCache<string, Entry>({
    maxSize: MOST_RECORD_BYTES,
    sizeCalculation: ({ value }, key) => 100 + key.length + value.length,
  });
  readonly #listeners: ((table: string) => void)[] = [];

  async list(name: string): Promise<Table> {
    this.#expire();
    const { version = "", entries = [] } = this.#tables.get(name) ?? {};
    return { version, entries: new Map([...entries].map(([key, { value }]) => [key, value])) };
  }

  async write(name: string, key: string, value: string | undefined, options: Write): Promise<string | undefined> {
    const { ttl, ifVersion, wakes } = options;
    this.#expire();
    const table = this.#tables.get(name) ?? { version: "", entries: new Map<string, Entry>() };
    if (ifVersion !== undefined && ifVersion !== table.version) return undefined;
    if (ifVersion !== undefined) table.version = randomUUID();
    if (value === undefined) table.entries.delete(key);
    else table.entries.set(key, { value, until: Date.now() + ttl });
    this.#tables.set(name, table);
    if (wakes) for (const listener of this.#listeners) listener(name);
    return table.version;
  }

  async get(key: string): Promise<string | undefined> {
    const record = this.#records.get(key);
    return record && Date.now() < record.until ? record.value : undefined;
  }

  async put(key: string, value: string | undefined, ttl: number): Promise<void> {
    if (value === undefined) this.#records.delete(key);
    else this.#records.set(key, { value, until: Date.now() + ttl });
  }

  listen(listener: (table: string) => void): void {
    this.#listeners.push(listener);
  }

  close(): void {}

  #expire(): void {
    const now = Date.now();
    for (const [name, { entries }] of this.#tables) {
      for (const [key, { until }] of entries) if (until <= now) entries.delete(key);
      if (entries.size === 0) this.#tables.delete(name);
    }
  }
}
