import { readFileSync, statSync } from "node:fs";
import { configFileOf, loadConfig } from "./load.ts";
import type { Config } from "./schema.ts";
import type { Environment, Flags } from "./settings.ts";

const POLL_EVERY = 500;

export type Reload = { config: Config } | { error: unknown };

/** Where the configuration comes from: loads it at start, and again when asked or when its file changes. */
export class ConfigSource {
  readonly initial: Config;
  readonly #load: () => Config;
  readonly #file: string | undefined;
  /** The file's contents at the last load, good or bad. */
  #loaded: string | undefined;

  /** Throws a `ConfigError`. */
  constructor(flags: Flags, env: Environment) {
    this.#file = configFileOf(flags, env);
    this.#loaded = this.#contents();
    this.initial = loadConfig(flags, env);
    this.#load = () => loadConfig(flags, env, { refuseEmpty: true });
  }

  reload(): Reload {
    this.#loaded = this.#contents();
    try {
      return { config: this.#load() };
    } catch (error) {
      return { error };
    }
  }

  /**
   * Reloads once the file has changed and then held still for one interval, so that a write under way is left to end.
   * It polls by path: `fs.watch` stays with the old file after a rename or a swapped link.
   */
  watch(onReload: (reload: Reload) => void): void {
    let previous = this.#loaded;
    setInterval(() => {
      const current = this.#contents();
      if (current === previous && current !== this.#loaded) onReload(this.reload());
      previous = current;
    }, POLL_EVERY).unref();
  }

  #contents(): string | undefined {
    try {
      // A pipe, as in `--config <(…)`, can be read only once.
      return this.#file && statSync(this.#file).isFile() ? readFileSync(this.#file, "latin1") : undefined;
    } catch {
      return undefined;
    }
  }
}
