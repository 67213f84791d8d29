import { setTimeout as sleep } from "node:timers/promises";
import { LRUCache } from "lru-cache";
import { asObject } from "../../search/json.ts";
import { toInteger } from "../../search/numbers.ts";
import { readTargets } from "../../search/targets.ts";
import { MINUTE } from "../../search/units.ts";
import { pathTo } from "../probes/send-probe.ts";
import type { Answer } from "./look-up.ts";

const SHARDS = "index.number_of_shards";
const PATIENCE = 100;
const LONGEST_PATH = 2000;

/** How many shards a search's indices have, for a guard that keeps no list of all indices. No caller is told this. */
export class ShardCounts {
  readonly #lookUp: (path: string) => Promise<Answer>;
  readonly #counts = new LRUCache<string, Promise<number | undefined>>({ max: 1000, ttl: MINUTE });

  constructor(lookUp: (path: string) => Promise<Answer>) {
    this.#lookUp = lookUp;
  }

  /** Undefined where the cluster does not tell at once. */
  async of(targets: readonly string[]): Promise<number | undefined> {
    const path = pathTo(targets, `_settings/${SHARDS}?flat_settings=true&ignore_unavailable=true`);
    if (
      path.length > LONGEST_PATH ||
      readTargets(targets).some(({ cluster, pattern }) => cluster || /^\.\.?$/.test(pattern))
    )
      return undefined;
    return this.#counts.get(path) ?? this.#ask(path);
  }

  #ask(path: string): Promise<number | undefined> {
    const count: Promise<number | undefined> = this.#lookUp(path).then(({ reply = {} }) => {
      const each = Object.values(reply).map((index) => toInteger(asObject(asObject(index).settings)[SHARDS]) ?? 0);
      this.#counts.set(path, count);
      return each.reduce((sum, shards) => sum + shards, 0) || undefined;
    });
    const inTime = Promise.race([count, sleep(PATIENCE, undefined, { ref: false })]);
    this.#counts.set(path, inTime);
    return inTime;
  }
}
