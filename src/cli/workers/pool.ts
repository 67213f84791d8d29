import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { DestinationStream } from "pino";
import type { Registry } from "prom-client";
import type { Config } from "../../config/schema.ts";
import type { Services } from "../../proxy/services.ts";
import { SECOND } from "../../search/units.ts";
import { mergeOverviews, type Overview } from "../../telemetry/admission-overview.ts";
import { CombinedMetrics } from "../../telemetry/combined-metrics.ts";
import { type DecisionGroup, mergeDecisions } from "../../telemetry/recent-decisions.ts";
import { ServeError } from "../exit.ts";
import { bindable } from "../host.ts";
import type { Listener } from "../listener.ts";
import { Worker } from "./worker.ts";

const SHORTEST_PAUSE = 100;
const LONGEST_PAUSE = 10 * SECOND;
const STEADY_AFTER = 30 * SECOND;

interface PoolOptions {
  size: number;
  /** Where the workers' log lines go. */
  output: DestinationStream;
  /** A replacement could not listen. */
  onFatal(error: ServeError): void;
}

/** Keeps `size` workers on the clients' port. `services` are the primary's, and serve only the admin port. */
export class WorkerPool implements Listener {
  readonly #services: Services;
  readonly #options: PoolOptions;
  readonly #workers = new Set<Worker>();
  readonly #metrics = new CombinedMetrics<Worker>();
  #config: Config;
  #hasStarted = false;
  #isLeaving = false;

  constructor(services: Services, options: PoolOptions) {
    this.#services = services;
    this.#options = options;
    this.#config = services.config;
    // With `store.url`, each worker has its own connection.
    if (!services.config.store)
      services.sharing.store.listen((table) => {
        for (const worker of this.#workers) if (worker.isListening) worker.tell({ type: "store-wake", table });
      });
  }

  async listen(): Promise<string> {
    const port = await findPort(this.#config.listen);
    const starts = Array.from(
      { length: this.#options.size },
      () => new Promise<string>((resolve, reject) => void this.#keepOneRunning(port, resolve, reject)),
    );
    const [url] = await Promise.all(starts);
    this.#hasStarted = true;
    return url as string;
  }

  isListening(): boolean {
    return this.#hasStarted && [...this.#workers].some((worker) => worker.isListening);
  }

  async metrics(): Promise<Registry> {
    await this.#onEach(async (worker) => {
      const snapshot = await worker.ask({ type: "metrics" });
      if (snapshot && this.#workers.has(worker)) this.#metrics.update(worker, snapshot);
    });
    return this.#metrics.with(await this.#services.metrics.registry.getMetricsAsJSON());
  }

  async decisions(): Promise<DecisionGroup[]> {
    const lists = await this.#onEach((worker) => worker.ask({ type: "decisions" }));
    return mergeDecisions(lists.flatMap((list) => list ?? []));
  }

  async overview(): Promise<Overview> {
    const overviews = await this.#onEach((worker) => worker.ask({ type: "overview" }));
    return mergeOverviews(overviews.flatMap((overview) => overview ?? []));
  }

  async reconfigure(config: Config): Promise<void> {
    this.#config = config;
    await Promise.all([
      this.#services.reconfigure(config),
      this.#onEach((worker) => worker.ask({ type: "reconfigure", config })),
    ]);
  }

  endKeepAlive(): void {
    this.#isLeaving = true;
    for (const worker of this.#workers) {
      if (worker.isListening) worker.tell({ type: "end-keep-alive" });
      else void worker.close();
    }
  }

  async close(): Promise<void> {
    this.#isLeaving = true;
    await this.#onEach((worker) => worker.close());
  }

  #onEach<Result>(act: (worker: Worker) => Promise<Result>): Promise<Result[]> {
    return Promise.all([...this.#workers].map(act));
  }

  async #keepOneRunning(port: number, onListening: (url: string) => void, onFailure: (error: Error) => void) {
    const fail = (reason: string): void =>
      (this.#hasStarted ? this.#options.onFatal : onFailure)(new ServeError(reason));
    let pauseMs = 0;
    while (!this.#isLeaving) {
      const startedAt = performance.now();
      let hasListened = false;
      const worker = new Worker({
        sharing: this.#services.sharing,
        config: () => ({ ...this.#config, listen: { ...this.#config.listen, port } }),
        output: this.#options.output,
        onListening(url) {
          hasListened = true;
          onListening(url);
        },
        onCannotListen: fail,
      });
      this.#workers.add(worker);
      const reason = await worker.ended;
      this.#workers.delete(worker);
      this.#metrics.retire(worker);
      if (this.#isLeaving) return;
      if (!this.#hasStarted && !hasListened) return fail(`A worker ended before it could listen (${reason}).`);
      const wasSteady = performance.now() - startedAt > STEADY_AFTER;
      pauseMs = wasSteady ? 0 : Math.min(2 * pauseMs || SHORTEST_PAUSE, LONGEST_PAUSE);
      this.#services.log.error({ worker: worker.pid, reason, pauseMs }, "a worker died, and will be replaced");
      await sleep(pauseMs, undefined, { ref: false });
    }
  }
}

/** Fails as listening would. Port 0 is settled here, as `node:cluster` forgets its choice when no worker is left. */
async function findPort({ host, port }: Config["listen"]): Promise<number> {
  const server = createServer((socket) => socket.destroy()).listen({ host: await bindable(host), port });
  await once(server, "listening");
  const found = server.address() as AddressInfo;
  await once(server.close(), "close");
  return found.port;
}
