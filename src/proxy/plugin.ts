import httpProxy from "@fastify/http-proxy";
import type { FastifyPluginAsync } from "fastify";
import { handle } from "./handler.ts";
import { toOriginForm } from "./http/url.ts";
import type { Services } from "./services.ts";

/** Mounts the guard on every path under the plugin's prefix. */
export const proxyPlugin: FastifyPluginAsync<{ services: Services }> = async (app, { services }) => {
  const prefixLength = app.prefix.replace(/\/$/, "").length;
  // That leaves @fastify/http-proxy's own parser, which does not touch the stream.
  app.removeAllContentTypeParsers();
  await app.register(httpProxy, {
    upstream: services.config.upstream.urls[0] as string,
    httpMethods: app.supportedMethods,
    // Its `handler` comes too late: by then it has parsed the URL three times, and refused an id such as `..`.
    // It also cannot send the body of a GET, rewrites the query string, sends a request again after a 503, and keeps a
    // search running when its client leaves. So it never runs, and `http/relay.ts` forwards instead.
    preHandler(request, reply, done) {
      reply.hijack();
      const url = toOriginForm(toOriginForm(request.originalUrl).slice(prefixLength));
      handle({ request: request.raw, response: reply.raw, url, services });
      done();
    },
  });
};
