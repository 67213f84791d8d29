// The store is what the processes of one guard share. A single process keeps it in memory, workers keep it in their
// primary, and replicas keep it in Valkey or Redis. It holds text and decides nothing. Every call may fail, within a
// moment, and the guard then goes on without it.

/** This is part of every key. A change that an earlier release could misread needs a new one, and a migration. */
export const FORMAT_VERSION = 1;

/** A table is read whole. Its version changes with each conditional write. */
export interface Table {
  version: string;
  entries: Map<string, string>;
}

export interface Write {
  /** The entry expires after this long. With `Infinity`, it lasts. */
  ttl: number;
  /** The entry is written only if the table still has this version. */
  ifVersion?: string | undefined;
  /** Every listener is then called with the table's name. */
  wakes?: boolean;
}

export interface Store {
  list(table: string): Promise<Table>;
  /** Gives the table's version, or undefined where the condition did not hold. Without a value, it removes the entry. */
  write(table: string, key: string, value: string | undefined, options: Write): Promise<string | undefined>;
  /** A record stands alone, for what there is too much of to read whole. */
  get(key: string): Promise<string | undefined>;
  /** Without a value, it removes the record. */
  put(key: string, value: string | undefined, ttl: number): Promise<void>;
  listen(listener: (table: string) => void): void;
  close(): void;
}

/** The message names the cause and the remedy. It never quotes the store's URL, which may hold a password. */
export class StoreError extends Error {}
