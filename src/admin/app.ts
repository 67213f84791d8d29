import { type FastifyInstance, fastify } from "fastify";
import type { Services } from "../proxy/services.ts";

export function createAdminApp(services: Services, isReady: () => boolean): FastifyInstance {
  const app = fastify({ forceCloseConnections: true });
  app.get("/healthz", (_request, reply) => reply.send({ status: "ok" }));
  app.get("/readyz", (_request, reply) =>
    isReady() ? reply.send({ status: "ready" }) : reply.code(503).send({ status: "not ready" }),
  );
  const { registry } = services.metrics;
  app.get("/metrics", async (_request, reply) => reply.type(registry.contentType).send(await registry.metrics()));
  return app;
}
