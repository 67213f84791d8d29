import { randomUUID } from "node:crypto";
import type { Redis } from "ioredis";
import { SECOND } from "../search/units.ts";
import { FORMAT_VERSION, type Store, StoreError, type Table, type Write } from "./store.ts";

// A table is a hash, whose field "" holds its version. Only the newest servers can expire a field, so each value starts
// with the time of its end by the server's clock, or with 0 if it lasts. The hash expires with its last entry.

const PATIENCE = 400;
const CONNECT_WITHIN = 2 * SECOND;
const RETRY_AFTER = 500;
const PING_EVERY = 5 * SECOND;

const CHANNEL = `bucketguard:${FORMAT_VERSION}`;

const NOW = `local time = redis.call("TIME") local now = time[1] * 1000 + math.floor(time[2] / 1000)`;

const LIST = `${NOW}
local fields, listed = redis.call("HGETALL", KEYS[1]), {}
for at = 1, #fields, 2 do
  local ends = tonumber(string.match(fields[at + 1], "^(%d+) "))
  if ends and ends > 0 and ends <= now then redis.call("HDEL", KEYS[1], fields[at])
  else
    table.insert(listed, fields[at])
    table.insert(listed, fields[at + 1])
  end
end
return listed`;

const WRITE = `${NOW}
local key, value, ttl, expected, next, channel, name = unpack(ARGV)
local version, left = redis.call("HGET", KEYS[1], "") or "", redis.call("PTTL", KEYS[1])
ttl = tonumber(ttl)
if next ~= "" then
  if version ~= expected then return false end
  version = next
  redis.call("HSET", KEYS[1], "", version)
end
if value == "" then redis.call("HDEL", KEYS[1], key)
else
  redis.call("HSET", KEYS[1], key, string.format("%.0f ", ttl > 0 and now + ttl or 0) .. value)
  if ttl == 0 then redis.call("PERSIST", KEYS[1]) end
end
if ttl > 0 and left ~= -1 and left < ttl then redis.call("PEXPIRE", KEYS[1], ttl) end
if channel ~= "" then redis.call("PUBLISH", channel, name) end
return version`;

const CAUSES: [error: RegExp, cause: string][] = [
  [
    /WRONGPASS|NOAUTH|invalid password|without any password/i,
    "The store refuses the password. Correct it in store.url.",
  ],
  [/NOPERM/, "The store's user may not run scripts, or use the keys and channels that start with bucketguard."],
  [/WRONGTYPE/, "The store holds something else under the guard's keys. Delete the keys that start with bucketguard."],
  [/READONLY/, "The store is a read-only replica. Give the address of its primary in store.url."],
  [/\bOOM\b/, "The store is out of memory. Raise its maxmemory, or set maxmemory-policy to volatile-lru."],
  [/CERT|certificate/i, "The store's certificate is not trusted, or is for another host. See NODE_EXTRA_CA_CERTS."],
  [/ENOTFOUND|EAI_AGAIN/, "The store's host name is not known. Check store.url."],
  [/ECONNREFUSED/, "Nothing listens at the store's address. Check store.url, and that the store runs."],
  [
    /Protocol error|ERR_SSL|ECONNRESET/,
    "The store does not answer as Valkey does. With TLS, write rediss:// in store.url.",
  ],
];

function storeErrorOf(error: unknown): StoreError {
  const { code = "", message = "" } = error as { code?: string; message?: string };
  const [, cause] = CAUSES.find(([pattern]) => pattern.test(`${code} ${message}`)) ?? [];
  return new StoreError(cause ?? "The store does not answer. Check store.url, the network and its health.");
}

export class ValkeyStore implements Store {
  /** This resolves when the first attempt to connect has ended, in success or not. */
  readonly firstAttempt: Promise<void>;
  readonly #clusterId: () => string;
  readonly #listeners: ((table: string) => void)[] = [];
  #commands: Redis | undefined;
  #connections: Redis[] = [];
  /** A call that finds no connection fails with this, which says more than that there is none. */
  #connectionError: unknown;
  #pings: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(url: string, clusterId: () => string) {
    this.#clusterId = clusterId;
    this.firstAttempt = this.#connect(url);
  }

  async list(table: string): Promise<Table> {
    const fields = (await this.#run((client) => client.eval(LIST, 1, this.#keyOf(table)))) as string[];
    const listed: Table = { version: "", entries: new Map() };
    for (let at = 0; at < fields.length; at += 2) {
      const [key = "", value = ""] = fields.slice(at, at + 2);
      if (key === "") listed.version = value;
      else listed.entries.set(key, value.replace(/^\d+ /, ""));
    }
    return listed;
  }

  async write(table: string, key: string, value: string | undefined, options: Write): Promise<string | undefined> {
    const { ttl, ifVersion, wakes } = options;
    const condition = ifVersion === undefined ? ["", ""] : [ifVersion, randomUUID()];
    const args = [key, value ?? "", ttl < Infinity ? Math.ceil(ttl) : 0, ...condition, wakes ? CHANNEL : ""];
    const name = this.#keyOf(table);
    return ((await this.#run((client) => client.eval(WRITE, 1, name, ...args, name))) as string | null) ?? undefined;
  }

  async get(key: string): Promise<string | undefined> {
    return (await this.#run((client) => client.get(this.#keyOf(key)))) ?? undefined;
  }

  async put(key: string, value: string | undefined, ttl: number): Promise<void> {
    const name = this.#keyOf(key);
    await this.#run<unknown>((client) => (value ? client.set(name, value, "PX", Math.ceil(ttl)) : client.del(name)));
  }

  listen(listener: (table: string) => void): void {
    this.#listeners.push(listener);
  }

  close(): void {
    this.#isClosed = true;
    clearInterval(this.#pings);
    for (const connection of this.#connections) connection.disconnect();
  }

  #keyOf(name: string): string {
    return `bucketguard:${FORMAT_VERSION}:${this.#clusterId()}:${name}`;
  }

  async #run<Result>(command: (client: Redis) => Promise<Result>): Promise<Result> {
    if (this.#commands?.status !== "ready") throw storeErrorOf(this.#connectionError ?? {});
    return command(this.#commands).catch((error) => Promise.reject(storeErrorOf(error)));
  }

  async #connect(url: string): Promise<void> {
    // A guard without a store is spared the library's memory.
    const { Redis } = await import("ioredis");
    if (this.#isClosed) return;
    const open = (): Redis =>
      new Redis(url, {
        connectTimeout: CONNECT_WITHIN,
        commandTimeout: PATIENCE,
        // A server that was killed with its machine never closes the connection.
        socketTimeout: CONNECT_WITHIN,
        disconnectTimeout: 0,
        retryStrategy: () => RETRY_AFTER,
        enableOfflineQueue: false,
        autoResendUnfulfilledCommands: false,
        autoResubscribe: false,
        maxRetriesPerRequest: 0,
      });
    const [commands, messages] = [open(), open()];
    [this.#commands, this.#connections] = [commands, [commands, messages]];
    commands.on("ready", () => (this.#connectionError = undefined));
    commands.on("error", (error) => (this.#connectionError = error));
    // Whoever misses a message reads the table again within a second, so this connection's faults need no report.
    const ignore = (): void => {};
    messages.on("error", ignore).on("ready", () => messages.subscribe(CHANNEL).catch(ignore));
    messages.on("message", (_channel, key) => {
      const prefix = this.#keyOf("");
      if (key.startsWith(prefix)) for (const listener of this.#listeners) listener(key.slice(prefix.length));
    });
    this.#pings = setInterval(() => messages.ping().catch(ignore), PING_EVERY).unref();
    await new Promise((resolve) => commands.once("ready", resolve).once("close", resolve).once("end", resolve));
  }
}
