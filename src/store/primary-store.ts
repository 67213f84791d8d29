import { type Store, StoreError, type Table, type Write } from "./store.ts";

const PATIENCE = 1000;

type Method = "list" | "write" | "get" | "put";

export type StoreCall = { type: "store-call"; id: number; method: Method; args: unknown[] };
export type StoreEvent = { type: "store-result"; id: number; result: unknown } | { type: "store-wake"; table: string };

/** Gives the function with which the primary answers a worker's call. */
export const serving =
  (store: Store, reply: (event: StoreEvent) => void) =>
  async ({ id, method, args }: StoreCall): Promise<void> =>
    reply({ type: "store-result", id, result: await Reflect.apply(store[method], store, args) });

/** A worker's way to the store that its primary keeps in memory. */
export class PrimaryStore implements Store {
  readonly #send: (call: StoreCall) => void;
  readonly #pending = new Map<number, (result: unknown) => void>();
  readonly #listeners: ((table: string) => void)[] = [];
  #calls = 0;

  constructor(send: (call: StoreCall) => void) {
    this.#send = send;
  }

  receive(event: StoreEvent): void {
    if (event.type === "store-result") this.#pending.get(event.id)?.(event.result);
    else for (const listener of this.#listeners) listener(event.table);
  }

  list(table: string): Promise<Table> {
    return this.#call("list", table);
  }

  write(table: string, key: string, value: string | undefined, options: Write): Promise<string | undefined> {
    return this.#call("write", table, key, value, options);
  }

  get(key: string): Promise<string | undefined> {
    return this.#call("get", key);
  }

  put(key: string, value: string | undefined, ttl: number): Promise<void> {
    return this.#call("put", key, value, ttl);
  }

  listen(listener: (table: string) => void): void {
    this.#listeners.push(listener);
  }

  close(): void {}

  #call<Result>(method: Method, ...args: unknown[]): Promise<Result> {
    const id = this.#calls++;
    let timer: NodeJS.Timeout;
    return new Promise<Result>((resolve, reject) => {
      timer = setTimeout(() => reject(new StoreError("The primary process does not answer.")), PATIENCE).unref();
      this.#pending.set(id, resolve as (result: unknown) => void);
      this.#send({ type: "store-call", id, method, args });
    }).finally(() => {
      clearTimeout(timer);
      this.#pending.delete(id);
    });
  }
}
