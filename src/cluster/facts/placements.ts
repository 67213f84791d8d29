import { setTimeout as sleep } from "node:timers/promises";
import { LRUCache } from "lru-cache";
import type { Cluster } from "../../search/context.ts";
import { asList, asObject, asString, type JsonObject } from "../../search/json.ts";
import { toInteger } from "../../search/numbers.ts";
import { readTargets } from "../../search/targets.ts";
import { SECOND } from "../../search/units.ts";
import { pathTo } from "../probes/send-probe.ts";
import { preferredTier, SHARDS, TIER_PREFERENCE } from "./index-list.ts";
import type { Answer } from "./look-up.ts";

const PATIENCE = 100;
const FRESH_FOR = 30 * SECOND;
const LONGEST_TARGETS = 2000;
/** A caller that names a new index in each search must not turn the guard into a flood of its own. */
const MOST_AT_ONCE = 32;

/** Where the shards of some indices lie. Whatever the cluster has not told is left out. */
export interface Placement {
  shards?: number | undefined;
  /** A node answers for `shards` of them on average, as each copy of a shard takes its part of the searches. */
  byNode?: ReadonlyMap<string, { shards: number; copies: number }>;
  tiers?: readonly string[];
}

const UNKNOWN: Placement = {};

interface Entry {
  placement: Placement;
  askedAt: number;
  /** This resolves when the answer has come or is late, and is then removed. */
  reading: Promise<void> | undefined;
}

/** Learns where a search's shards lie, with the guard's own credentials. No caller is told this. */
export class Placements {
  readonly #lookUp: (path: string) => Promise<Answer>;
  readonly #cluster: () => Cluster;
  readonly #entries = new LRUCache<string, Entry>({ max: 2000 });
  #asking = 0;

  constructor(lookUp: (path: string) => Promise<Answer>, cluster: () => Cluster) {
    this.#lookUp = lookUp;
    this.#cluster = cluster;
  }

  of(targets: readonly string[]): Placement {
    return this.#entries.get(targets.join())?.placement ?? UNKNOWN;
  }

  /** Asks where the answer is missing or old. It gives a promise only while a first answer is worth waiting for. */
  learn(targets: readonly string[]): Promise<void> | undefined {
    const [key, now] = [targets.join(), performance.now()];
    const known = this.#entries.get(key);
    if (known && now - known.askedAt < FRESH_FOR) return known.reading;
    const isLocal = readTargets(targets).every(({ cluster, pattern }) => !cluster && !/^\.\.?$/.test(pattern));
    if (!isLocal || pathTo(targets, "").length > LONGEST_TARGETS || this.#asking >= MOST_AT_ONCE) return undefined;
    const entry: Entry = { placement: known?.placement ?? UNKNOWN, askedAt: now, reading: undefined };
    // The key is copied, as a slice would keep the whole body of an `_msearch` alive.
    this.#entries.set(Buffer.from(key).toString(), entry);
    this.#asking++;
    const answered = this.#read(targets).then((placement) => {
      this.#asking--;
      entry.placement = placement ?? entry.placement;
    });
    if (known) return undefined;
    entry.reading = Promise.race([answered, sleep(PATIENCE, undefined, { ref: false })]).then(() => {
      entry.reading = undefined;
    });
    return entry.reading;
  }

  async #read(targets: readonly string[]): Promise<Placement | undefined> {
    const { searchNodes = [], catalog } = this.#cluster();
    if (searchNodes.length > 1) {
      const indices = pathTo(targets, "").slice(0, -1);
      const query = "local=true&ignore_unavailable=true&filter_path=routing_table.indices.*.shards.*.node";
      const { reply = {} } = await this.#lookUp(`/_cluster/state/routing_table${indices}?${query}`);
      const placement = readRoutingTable(reply);
      if (placement) return placement;
    }
    if (catalog) {
      const { shards, indices } = catalog.resolve(targets, false);
      return { shards, tiers: [...new Set(indices.flatMap(({ tiers }) => tiers))] };
    }
    const settings = new Set(searchNodes.map(({ tier }) => tier)).size > 1 ? [SHARDS, TIER_PREFERENCE] : [SHARDS];
    const path = pathTo(targets, `_settings/${settings}?flat_settings=true&ignore_unavailable=true`);
    const { reply } = await this.#lookUp(path);
    return reply && readSettings(reply);
  }
}

function readRoutingTable({ routing_table }: JsonObject): Placement | undefined {
  const byNode = new Map<string, { shards: number; copies: number }>();
  let shards = 0;
  for (const index of Object.values(asObject(asObject(routing_table).indices))) {
    for (const copies of Object.values(asObject(asObject(index).shards))) {
      const holders = asList(copies).flatMap((copy) => asString(asObject(copy).node) ?? []);
      if (holders.length > 0) shards++;
      for (const node of holders) {
        const held = byNode.get(node) ?? { shards: 0, copies: 0 };
        byNode.set(node, { shards: held.shards + 1 / holders.length, copies: held.copies + 1 });
      }
    }
  }
  return shards > 0 ? { shards, byNode } : undefined;
}

function readSettings(reply: JsonObject): Placement {
  const indices = Object.values(reply).map((index) => asObject(asObject(index).settings));
  return {
    shards: indices.reduce((sum, settings) => sum + (toInteger(settings[SHARDS]) ?? 0), 0) || undefined,
    tiers: [...new Set(indices.flatMap((settings) => preferredTier("", settings)))],
  };
}
