import { LRUCache } from "lru-cache";
import type { Logger } from "pino";
import type { Config } from "../../config/schema.ts";
import { Catalog } from "../../search/catalog.ts";
import type { Engine } from "../../search/engine.ts";
import { isWildcard } from "../../search/targets.ts";
import { SECOND } from "../../search/units.ts";
import { failureOf } from "./causes.ts";
import { indexListPaths, listedTiers, readIndexList } from "./index-list.ts";
import type { Answer } from "./look-up.ts";

const REFRESH_EVERY = 10 * SECOND;
const LEAST_PAUSE = SECOND;
const LONGEST_WAIT = 2 * SECOND;
/** An old list could hide an index that has left its tier, or miss shards. Having none does neither. */
const TRUSTED_FOR = 60 * SECOND;

interface CatalogWatcherOptions {
  config(): Config;
  engine(): Engine;
  lookUp(path: string): Promise<Answer>;
  onChange(catalog: Catalog | undefined): void;
  onRefreshed(): void;
  log: Logger;
}

/** Keeps the list of indices fresh, for as long as something needs it. */
export class CatalogWatcher {
  /** Why the latest reading failed. */
  failures: readonly string[] = [];
  readonly #options: CatalogWatcherOptions;
  /** Names that a refresh has already been brought forward for. */
  readonly #sought = new LRUCache<string, true>({
    max: 1000,
    maxSize: 2 ** 20,
    sizeCalculation: (_, key) => key.length + 1,
  });
  #catalog: Catalog | undefined;
  #contents = "";
  #readAt = -Infinity;
  #triedAt = -Infinity;
  #listsAlways = false;
  #lastWarnings = "";
  #running: Promise<void> = Promise.resolve();
  #early: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(options: CatalogWatcherOptions) {
    this.#options = options;
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  /** From the next refresh on, even if the configuration needs no list. */
  listAlways(): void {
    this.#listsAlways = true;
  }

  /** Starts after the refresh under way, so that an older list never replaces a newer one. */
  refresh(): Promise<void> {
    this.#running = this.#running.then(() => this.#refresh());
    return this.#running;
  }

  /**
   * Brings the next refresh forward for a local name that is not listed. Returns a promise where the search should
   * wait for it: a new alias could otherwise dodge a policy. Nothing else needs that, as unknown shards are safe.
   */
  catchUp(targets: readonly string[]): Promise<void> | undefined {
    if (!this.#catalog || this.failures.length > 0) return undefined;
    const { unresolved } = this.#catalog.resolve(targets, false);
    if (unresolved.length === 0) return undefined;
    const names = unresolved.filter(({ cluster }) => cluster === undefined).map(({ pattern }) => pattern);
    const newNames = names.filter((name) => !this.#sought.has(name));
    // Dashboards poll patterns that match nothing all day long.
    if (newNames.length === 0 && names.every(isWildcard)) return undefined;
    const sought = this.#refreshEarly().then(() => {
      for (const name of newNames) this.#sought.set(name, true);
    });
    if (newNames.length === 0 || !matchesOnIndex(this.#options.config())) return undefined;
    return Promise.race([sought, pause(LONGEST_WAIT)]);
  }

  #refreshEarly(): Promise<void> {
    this.#early ??= this.#running
      .then(() => pause(this.#triedAt + LEAST_PAUSE - performance.now()))
      .then(() => {
        this.#early = undefined;
        return this.refresh();
      });
    return this.#early;
  }

  async #refresh(): Promise<void> {
    if (this.#stopped) return;
    clearTimeout(this.#timer);
    this.#triedAt = performance.now();
    const [config, engine] = [this.#options.config(), this.#options.engine()];
    const isNeeded =
      this.#listsAlways ||
      engine.counts !== "winners" ||
      Object.keys(config.upstream.tiers).length > 0 ||
      matchesOnIndex(config) ||
      excludedTiers(config).length > 0;
    const failures = isNeeded ? await this.#read(config, engine) : [];
    if (this.#stopped) return;
    this.failures = failures;
    if (!isNeeded || performance.now() - this.#readAt > TRUSTED_FOR) this.#publish(undefined, "");
    this.#options.onRefreshed();
    this.#warnOfTiers(config, engine);
    this.#timer = setTimeout(() => void this.refresh(), REFRESH_EVERY).unref();
  }

  /** Returns what failed. Part of a list is no list: it would pass for one with no aliases. */
  async #read({ upstream: { tiers } }: Config, engine: Engine): Promise<string[]> {
    const answers = await Promise.all(indexListPaths(tiers, engine).map(this.#options.lookUp));
    const failures = answers.flatMap(({ failure }) => failure ?? []);
    if (failures.length > 0) return failures;
    const replies = answers.map(({ reply = {} }) => reply);
    const indices = readIndexList(replies, tiers, engine);
    if (!indices) return [failureOf("/_all/_settings", "the reply is not a list of indices")];
    this.#readAt = this.#triedAt;
    const tierNames = listedTiers(tiers, engine);
    const contents = JSON.stringify([indices, tierNames]);
    // Caches hang on the catalog's identity.
    if (contents !== this.#contents) this.#publish(new Catalog(indices, tierNames), contents);
    return [];
  }

  #publish(catalog: Catalog | undefined, contents: string): void {
    if (catalog === this.#catalog) return;
    this.#catalog = catalog;
    this.#contents = contents;
    this.#options.onChange(catalog);
  }

  #warnOfTiers(config: Config, engine: Engine): void {
    const tiers =
      engine.tierClause === "none" ? excludedTiers(config).filter((tier) => !this.#catalog?.tiers.includes(tier)) : [];
    const warnings = tiers.join();
    if (warnings === this.#lastWarnings) return;
    this.#lastWarnings = warnings;
    const { log } = this.#options;
    if (tiers.length > 0)
      log.warn(`${tiers.join(", ")} may still be read: its indices are not known (see upstream.tiers)`);
  }
}

const excludedTiers = ({ defaults, policies }: Config): string[] => [
  ...new Set([defaults, ...policies].flatMap(({ tiers }) => tiers?.exclude ?? [])),
];

const matchesOnIndex = ({ policies }: Config): boolean => policies.some(({ match }) => match?.index !== undefined);

const pause = (milliseconds: number): Promise<void> =>
  new Promise((resolve) => setTimeout(resolve, Math.max(0, milliseconds)).unref());
