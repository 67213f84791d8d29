import type { IncomingMessage } from "node:http";
import { PassThrough } from "node:stream";
import { hasBody } from "./body.ts";
import { comesSigned, type Exchange } from "./exchange.ts";
import { type HeaderChanges, headersToCluster, type RawHeaders, withHeaders } from "./headers.ts";
import { fail } from "./own-answers.ts";
import { type Cancellable, Reply } from "./reply.ts";

/** How what is sent differs from what came. */
export interface Forwarding {
  method?: string;
  url?: string;
  /** Without it, the caller's body streams through. */
  body?: Buffer | undefined;
  headers?: HeaderChanges;
}

/** Sends the request to the cluster once. Fails with a `GuardError` where no node answers, or with the reason of a cancelled `search`. */
export function send(exchange: Exchange, forwarding: Forwarding = {}, search?: Cancellable): Promise<Reply> {
  const { request, services } = exchange;
  const headers = headersToCluster(request.rawHeaders);
  if (request.headers.host && comesSigned(exchange)) headers.push("host", request.headers.host);
  const upload = !forwarding.body && hasBody(request) ? uploadOf(request) : undefined;
  const reply = new Reply(exchange, search, upload && (() => upload.destroy()));
  services.upstream.dispatch(
    {
      method: forwarding.method ?? (request.method as string),
      path: forwarding.url ?? exchange.url,
      headers: forwarding.headers ? withHeaders(headers, forwarding.headers) : headers,
      body: forwarding.body ?? upload,
      // undici would close the connection after a HEAD, or a GET with a body.
      reset: false,
      idempotent: false,
    },
    reply,
  );
  return reply.begun;
}

/** Sends the request, and streams its reply to the caller with the `extra` headers. */
export function relay(exchange: Exchange, forwarding?: Forwarding, extra?: RawHeaders): void {
  send(exchange, forwarding)
    .then((reply) => reply.passOn(extra))
    .catch((error) => fail(exchange, error, extra));
}

/** undici destroys a body that it cannot finish sending. The caller's stream must outlive that, to get the answer. */
function uploadOf(request: IncomingMessage): PassThrough {
  return request
    .pipe(new PassThrough())
    .on("error", () => {})
    .on("close", () => request.resume());
}
