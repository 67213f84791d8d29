import { loadConfig } from "../config/load.ts";
import type { Config } from "../config/schema.ts";

/** Of the commands that try a configuration without serving. */
export interface OfflineFlags {
  engine?: string;
  upstream?: string;
  config?: string;
  json?: boolean;
}

export function offlineConfig({ config, upstream, engine }: OfflineFlags): Config {
  const loaded = loadConfig({ config, upstream }, process.env);
  return { ...loaded, upstream: { ...loaded.upstream, engine: engine ?? loaded.upstream.engine } };
}
