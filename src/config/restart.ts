import { isDeepStrictEqual } from "node:util";
import type { Config } from "./schema.ts";

const SECTIONS = ["listen", "admin", "upstream", "store"] as const;

/** What a running guard can take of a new configuration, and the changed keys that it cannot. */
export function withoutRestart(running: Config, next: Config): { config: Config; needRestart: string[] } {
  const config: Config = {
    ...next,
    listen: running.listen,
    store: running.store,
    admin: { ...running.admin, token: next.admin.token },
    upstream: { ...running.upstream, tiers: next.upstream.tiers },
  };
  const needRestart = SECTIONS.flatMap((section) =>
    changedKeys(config[section], next[section]).map((key) => `${section}.${key}`),
  );
  return { config, needRestart };
}

const changedKeys = (a: Record<string, unknown> = {}, b: Record<string, unknown> = {}): string[] =>
  Object.keys({ ...a, ...b }).filter((key) => !isDeepStrictEqual(a[key], b[key]));
