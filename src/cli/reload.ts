import { ConfigError } from "../config/mistakes.ts";
import { withoutRestart } from "../config/restart.ts";
import type { Reload } from "../config/source.ts";
import type { Services } from "../proxy/services.ts";
import type { Listener } from "./listener.ts";

/** A search that is running ends under the policy that it began with. One that waits is judged again when its turn comes. */
export async function applyReload(services: Services, listener: Listener, reload: Reload): Promise<void> {
  const { log, metrics, oversight } = services;
  if ("error" in reload) {
    // Only a ConfigError is known to quote no value.
    const reason = reload.error instanceof ConfigError ? reload.error.message : "an unexpected error";
    log.error({ reason }, "could not reload the configuration, so the last good one stays");
    metrics.configLoaded(false);
    oversight.refusedFile = reason;
    return;
  }
  const { config, needRestart } = withoutRestart(services.config, reload.config);
  if (needRestart.length > 0) log.warn({ keys: needRestart }, "these keys keep their old values until a restart");
  await listener.reconfigure(config);
  metrics.configLoaded(true);
  log.info("reloaded the configuration");
}
