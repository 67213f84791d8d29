import { constants } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { type DestinationStream, destination, type Logger, pino } from "pino";
import { createAdminApp } from "../admin/app.ts";
import { operatorRoutes } from "../admin/operator-routes.ts";
import type { Config } from "../config/schema.ts";
import type { ConfigSource, Reload } from "../config/source.ts";
import { type Services, startServices } from "../proxy/services.ts";
import { bindable } from "./host.ts";
import { type Listener, localListener } from "./listener.ts";
import { applyReload } from "./reload.ts";
import { WorkerPool } from "./workers/pool.ts";

const STOP_SIGNALS = ["SIGTERM", "SIGINT"] as const;

export interface Servers {
  url: string;
  adminUrl: string;
  /** Resolves when the first looks at the cluster and at the store have ended. */
  ready: Promise<void>;
  reload(reload: Reload): Promise<void>;
  /** Turns unready, and keeps serving for `shutdown.grace`. */
  retire(): Promise<void>;
  /** Lets the requests in flight end. */
  close(): Promise<void>;
}

/** Runs until SIGTERM or SIGINT. */
export async function serve(source: ConfigSource, workers: number): Promise<void> {
  const output = await openOutput();
  const log = pino({}, output);
  const failure = new AbortController();
  const servers = await startServers(source.initial, log, (services) =>
    workers === 1
      ? localListener(services)
      : new WorkerPool(services, { size: workers, output, onFatal: (error) => failure.abort(error) }),
  );
  source.watch(servers.reload);
  process.on("SIGHUP", () => servers.reload(source.reload()));
  try {
    const signal = await stopSignal(failure.signal);
    log.info({ signal }, "closing");
    if (signal === "SIGTERM") await servers.retire();
  } finally {
    await servers.close();
  }
}

export async function startServers(
  config: Config,
  log: Logger,
  createListener: (services: Services) => Listener = localListener,
): Promise<Servers> {
  const services = startServices(config, log);
  services.metrics.watchProcess();
  const listener = createListener(services);
  let [isPrepared, isLeaving] = [false, false];
  // A replica that has not read the blocks yet would let a blocked caller through.
  const ready = services.oversight.ready.then(() => {
    isPrepared = true;
  });
  const admin = createAdminApp({
    isReady: () => !isLeaving && isPrepared && listener.isListening(),
    metrics: () => listener.metrics(),
  });
  admin.register(operatorRoutes, {
    config: () => services.config,
    cluster: () => services.cluster.facts,
    gaps: () => services.cluster.gaps,
    decisions: () => listener.decisions(),
    overview: () => listener.overview(),
    oversight: services.oversight,
    log,
  });
  const leave = (): void => {
    if (!isLeaving) listener.endKeepAlive();
    isLeaving = true;
  };
  const close = async (): Promise<void> => {
    leave();
    await listener.close();
    await Promise.all([admin.close(), services.stop()]);
  };
  try {
    // First, as workers wait for a look at the cluster, and liveness must not.
    const adminUrl = await admin.listen({ host: await bindable(config.admin.host), port: config.admin.port });
    const url = await listener.listen();
    log.info({ url, adminUrl, upstream: config.upstream.urls }, "listening");
    return {
      url,
      adminUrl,
      ready,
      reload: (reload) => applyReload(services, listener, reload),
      retire() {
        leave();
        return sleep(services.config.shutdown.grace);
      },
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}

async function openOutput(): Promise<DestinationStream> {
  return process.stdout.isTTY ? (await import("pino-pretty")).default({ singleLine: true }) : destination();
}

function stopSignal(failure: AbortSignal): Promise<NodeJS.Signals> {
  return new Promise((resolve, reject) => {
    failure.throwIfAborted();
    failure.addEventListener("abort", () => reject(failure.reason));
    let isStopping = false;
    const stop = (signal: NodeJS.Signals): void => {
      // The first process of a container is immune to a signal that it does not handle.
      if (isStopping) process.exit(128 + constants.signals[signal]);
      isStopping = true;
      resolve(signal);
    };
    for (const signal of STOP_SIGNALS) process.on(signal, stop);
  });
}
