import { hash, randomBytes } from "node:crypto";
import type { Logger } from "pino";
import type { ClusterWatcher } from "../cluster/facts/watcher.ts";
import type { Config } from "../config/schema.ts";
import type { PeersOptions } from "../execution/peers.ts";
import { MemoryStore } from "../store/memory-store.ts";
import type { Store } from "../store/store.ts";
import { StoreHealth } from "../store/store-health.ts";
import { ValkeyStore } from "../store/valkey-store.ts";

/** A worker is told this by its primary. */
export interface WorkerContext {
  replica: string;
  store: Store;
}

/** How this process shares its state with the others. */
export interface Sharing extends PeersOptions {
  /** Other processes use the same store. */
  isShared: boolean;
  /** This keys the hashes of tokens. Without a password for the store, each process has its own. */
  secret: string;
}

export function startSharing(config: Config, cluster: ClusterWatcher, log: Logger, worker?: WorkerContext): Sharing {
  const url = config.store?.url;
  // Where the cluster does not tell its id, replicas with the same addresses are taken to guard the same one.
  const fallbackId = hash("sha1", config.upstream.urls.toSorted().join()).slice(0, 16);
  const valkey = url === undefined ? undefined : new ValkeyStore(url, () => cluster.facts.id ?? fallbackId);
  return {
    store: valkey ?? worker?.store ?? new MemoryStore(),
    health: new StoreHealth(log),
    replica: worker?.replica ?? randomBytes(8).toString("hex"),
    ready: Promise.all([cluster.firstLook, valkey?.firstAttempt]),
    isShared: Boolean(valkey ?? worker),
    secret: (url && new URL(url).password) || randomBytes(16).toString("hex"),
  };
}
