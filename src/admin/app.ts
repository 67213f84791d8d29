import { type FastifyInstance, fastify } from "fastify";
import type { Registry } from "prom-client";

interface AdminSources {
  isReady(): boolean;
  metrics(): Promise<Registry>;
}

export function createAdminApp({ isReady, metrics }: AdminSources): FastifyInstance {
  const app = fastify({ forceCloseConnections: true });
  app.get("/healthz", (_request, reply) => reply.send({ status: "ok" }));
  app.get("/readyz", (_request, reply) =>
    isReady() ? reply.send({ status: "ready" }) : reply.code(503).send({ status: "not ready" }),
  );
  app.get("/metrics", async (_request, reply) => {
    const registry = await metrics();
    return reply.type(registry.contentType).send(await registry.metrics());
  });
  return app;
}
