import { Refusal } from "../../cluster/probes/refusal.ts";
import { GuardError, internalError } from "../../search/errors.ts";
import { readMediaType, writeMediaType } from "../../search/formats.ts";
import type { Exchange } from "./exchange.ts";
import { headersToCaller, type RawHeaders, withHeaders } from "./headers.ts";

/** Answers in the cluster's place, with the headers that its clients check. A buffer is sent as it is. */
export function answer(exchange: Exchange, status: number, body: object, extra: RawHeaders = [], type?: string): void {
  const { request, response, services } = exchange;
  const bytes = Buffer.isBuffer(body) ? body : Buffer.from(JSON.stringify(body));
  const compatibleWith = readMediaType(request.headers.accept)?.compatibleWith;
  const headers = ["content-type", type ?? writeMediaType({ format: "json", compatibleWith })];
  headers.push("content-length", String(bytes.length), ...extra);
  if (services.cluster.facts.engine.name !== "opensearch") headers.push("X-Elastic-Product", "Elasticsearch");
  const opaqueId = request.headers["x-opaque-id"];
  if (opaqueId) headers.push("X-Opaque-Id", String(opaqueId));
  response.writeHead(status, headers).end(bytes);
  // A caller that is still sending may not read the answer until it is done.
  request.resume();
}

/** Once a reply has begun, only a broken connection tells the caller that it is not whole. */
export function sendError(exchange: Exchange, error: GuardError, extra: RawHeaders = []): void {
  if (exchange.response.headersSent) exchange.response.destroy();
  else
    answer(
      exchange,
      error.status,
      error,
      error.retryAfter ? [...extra, "Retry-After", String(error.retryAfter)] : extra,
    );
}

/** Anything but a `GuardError` is a fault of ours: the log gets the details, and the caller none. */
export function asGuardError({ services }: Exchange, error: unknown): GuardError {
  if (error instanceof GuardError) return error;
  services.faults.report(error);
  return internalError();
}

export function fail(exchange: Exchange, error: unknown, extra?: RawHeaders): void {
  if (exchange.response.destroyed) return;
  if (error instanceof Refusal) passOnRefusal(exchange, error);
  else sendError(exchange, asGuardError(exchange, error), extra);
}

/** Gives the caller what the cluster told its probe or its piece. */
function passOnRefusal({ request, response }: Exchange, { status, headers, body }: Refusal): void {
  const own = withHeaders(headersToCaller(headers.map((text) => Buffer.from(text, "latin1"))), {
    "content-length": String(body.length),
    // The probe may have been another request's.
    "x-opaque-id": request.headers["x-opaque-id"]?.toString(),
  });
  response.writeHead(status, own).end(body);
}
