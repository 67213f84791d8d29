import type { Registry } from "prom-client";
import type { Config } from "../config/schema.ts";
import { createProxyApp } from "../proxy/app.ts";
import { keepAliveSwitch } from "../proxy/http/keep-alive.ts";
import type { Services } from "../proxy/services.ts";
import type { Overview } from "../telemetry/admission-overview.ts";
import type { DecisionGroup } from "../telemetry/recent-decisions.ts";
import { bindable } from "./host.ts";

/** What serves the clients' port: this process, or its workers. */
export interface Listener {
  /** Resolves with its URL. */
  listen(): Promise<string>;
  isListening(): boolean;
  metrics(): Promise<Registry>;
  decisions(): Promise<DecisionGroup[]>;
  overview(): Promise<Overview>;
  reconfigure(config: Config): Promise<void>;
  /** Keeps serving, but ends each connection after its next reply. */
  endKeepAlive(): void;
  /** Lets the requests in flight end. */
  close(): Promise<void>;
}

export function localListener(services: Services): Listener {
  const proxy = createProxyApp(services);
  const { host, port } = services.config.listen;
  return {
    // Node's backlog of 511 drops connections when every client comes back at once.
    listen: async () => proxy.listen({ host: await bindable(host), port, backlog: 4096 }),
    isListening: () => proxy.server.listening,
    metrics: async () => services.metrics.registry,
    decisions: async () => services.recent.list(),
    overview: async () => services.overview(),
    reconfigure: (config) => services.reconfigure(config),
    endKeepAlive: keepAliveSwitch(proxy.server),
    close: () => proxy.close(),
  };
}
