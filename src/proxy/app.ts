import { METHODS } from "node:http";
import { Server as TlsServer } from "node:tls";
import { type FastifyInstance, fastify } from "fastify";
import { mistakesInPair } from "../config/pem.ts";
import { PemFiles } from "../config/renewal.ts";
import { shuttingDown } from "../execution/queue.ts";
import { LIMITS } from "../search/limits.ts";
import { SECOND } from "../search/units.ts";
import { closeWithConnection, refuseMalformed, refuseTunnel } from "./http/connections.ts";
import { proxyPlugin } from "./plugin.ts";
import type { Services } from "./services.ts";

/** With the default grace, this makes the 30 s that Kubernetes gives a pod to stop. */
export const DRAIN_MS = 25 * SECOND;
/** Searches that still run this long before the end are cancelled, so that their callers get an error and no reset. */
const TIME_TO_ANSWER = 2 * SECOND;

export function createProxyApp(services: Services): FastifyInstance {
  const { tls } = services.config.listen;
  const http = { maxHeaderSize: LIMITS.headerBytes, connectionsCheckingInterval: SECOND, requireHostHeader: false };
  const pair = tls && new PemFiles(tls, mistakesInPair);
  const https = pair && { ...http, ...pair.initial, handshakeTimeout: LIMITS.headersMs };
  const app = fastify({
    // The router would decode the path, and refuse some that the engines take.
    rewriteUrl: () => "/",
    // A 503 makes clients mark the node dead.
    return503OnClosing: false,
    clientErrorHandler: refuseMalformed,
    ...(https ? { https } : { http }),
  });
  // Clients count on the engines never closing an idle connection.
  app.server.keepAliveTimeout = 0;
  app.server.headersTimeout = LIMITS.headersMs;
  app.server.on("connect", refuseTunnel).on("request", closeWithConnection);
  // Told that no method has a body, Fastify neither parses one nor judges its Content-Type.
  for (const method of METHODS) app.addHttpMethod(method, { hasBody: false, overrideExisting: true });
  app.addHook("preClose", async () => drain(app, services));
  if (pair) {
    pair.watch((renewed) => {
      // Fastify makes one more server from these options for the second address of `localhost`, out of reach here.
      if (app.server instanceof TlsServer) app.server.setSecureContext(renewed);
    }, services.log);
    app.addHook("onClose", async () => pair.stop());
  }
  app.register(proxyPlugin, { services });
  return app;
}

/** Node closes the connections that are idle when it is asked to, but not those that fall idle later. */
function drain({ server }: FastifyInstance, { scheduler }: Services): void {
  scheduler.drain();
  const cancelling = setTimeout(() => scheduler.cancelAll(shuttingDown()), DRAIN_MS - TIME_TO_ANSWER).unref();
  const sweep = setInterval(() => server.closeIdleConnections(), 50).unref();
  const deadline = setTimeout(() => server.closeAllConnections(), DRAIN_MS).unref();
  server.once("close", () => {
    clearInterval(sweep);
    clearTimeout(cancelling);
    clearTimeout(deadline);
  });
}
