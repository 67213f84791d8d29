import { setTimeout as sleep } from "node:timers/promises";
import type { FastifyPluginAsync } from "fastify";
import type { Logger } from "pino";
import { parseConfig } from "../config/load.ts";
import type { ConfigInput } from "../config/schema.ts";
import { proxyPlugin } from "../proxy/plugin.ts";
import { startServices } from "../proxy/services.ts";
import { SECOND } from "../search/units.ts";

/** Fastify fails an app whose plugin takes 10 s to load, and a silent cluster must not cause that. */
const LONGEST_WAIT_FOR_CLUSTER = 2 * SECOND;

export interface BucketguardOptions {
  /** With the keys of the configuration file. `listen`, `admin` and `shutdown` have no effect. */
  config: ConfigInput;
}

/** Guards and forwards every request under its prefix that no other route of the app takes. */
export const bucketguard: FastifyPluginAsync<BucketguardOptions> = async (app, { config }) => {
  if (app.prefix.includes(":")) throw new Error("bucketguard needs a prefix with no parameter.");
  // The services call only the methods of the levels, which Fastify requires of every logger.
  const services = startServices(parseConfig(config), app.log as Logger);
  app.addHook("onClose", () => services.stop());
  await app.register(proxyPlugin, { services });
  await Promise.race([services.cluster.firstLook, sleep(LONGEST_WAIT_FOR_CLUSTER, undefined, { ref: false })]);
};
