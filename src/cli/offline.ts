import { loadConfig } from "../config/load.ts";
import type { Config } from "../config/schema.ts";

/** Of the commands that try a configuration without serving. */
export interface TrialFlags {
  engine?: string;
  upstream?: string;
  config?: string;
  json?: boolean;
}

export function trialConfig({ config, upstream, engine }: TrialFlags): Config {
  const loaded = loadConfig({ config, upstream }, process.env);
  return { ...loaded, upstream: { ...loaded.upstream, engine: engine ?? loaded.upstream.engine } };
}
