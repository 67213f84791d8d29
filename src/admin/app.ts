import { type FastifyInstance, fastify } from "fastify";

export function createAdminApp(isReady: () => boolean): FastifyInstance {
  const app = fastify({ forceCloseConnections: true });
  app.get("/healthz", (_request, reply) => reply.send({ status: "ok" }));
  app.get("/readyz", (_request, reply) =>
    isReady() ? reply.send({ status: "ready" }) : reply.code(503).send({ status: "not ready" }),
  );
  return app;
}
