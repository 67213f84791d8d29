import { type Logger, pino } from "pino";
import { createAdminApp } from "../admin/app.ts";
import { operatorRoutes } from "../admin/operator-routes.ts";
import type { Config } from "../config/schema.ts";
import type { ConfigSource, Reload } from "../config/source.ts";
import { createProxyApp } from "../proxy/app.ts";
import { startServices } from "../proxy/services.ts";
import { applyReload } from "./reload.ts";

const STOP_SIGNALS = ["SIGTERM", "SIGINT"] as const;

export interface Servers {
  url: string;
  adminUrl: string;
  /** Resolves when the first look at the cluster has ended. */
  ready: Promise<void>;
  reload(reload: Reload): Promise<void>;
  /** Lets the requests in flight end. */
  close(): Promise<void>;
}

/** Resolves once it is listening, and runs until SIGTERM or SIGINT. A second signal ends the process at once. */
export async function serve(source: ConfigSource): Promise<void> {
  const log = process.stdout.isTTY ? pino((await import("pino-pretty")).default({ singleLine: true })) : pino();
  const servers = await startServers(source.initial, log);
  source.watch(servers.reload);
  process.on("SIGHUP", () => servers.reload(source.reload()));
  const stop = (signal: NodeJS.Signals): void => {
    for (const each of STOP_SIGNALS) process.off(each, stop);
    log.info({ signal }, "closing");
    void servers.close();
  };
  for (const signal of STOP_SIGNALS) process.on(signal, stop);
}

export async function startServers(config: Config, log: Logger): Promise<Servers> {
  const services = startServices(config, log);
  services.metrics.watchProcess();
  const proxy = createProxyApp(services);
  const admin = createAdminApp(services, () => services.cluster.hasLooked && proxy.server.listening);
  admin.register(operatorRoutes, {
    config: () => services.config,
    cluster: () => services.cluster.facts,
    decisions: () => services.recent.list(),
    log,
  });
  const close = async (): Promise<void> => {
    await proxy.close();
    await Promise.all([admin.close(), services.stop()]);
  };
  try {
    const url = await proxy.listen({ host: config.listen.host, port: config.listen.port });
    const adminUrl = await admin.listen({ host: config.admin.host, port: config.admin.port });
    log.info({ url, adminUrl, upstream: config.upstream.urls }, "listening");
    return {
      url,
      adminUrl,
      ready: services.cluster.firstLook,
      reload: (reload) => applyReload(services, reload),
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}
