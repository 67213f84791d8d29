import { setMaxListeners } from "node:events";
import { type ServerResponse, STATUS_CODES } from "node:http";
import { type Identity, identityOf } from "../cluster/probes/identity.ts";
import type { SendProbes } from "../cluster/probes/prober.ts";
import type { Refusal } from "../cluster/probes/refusal.ts";
import type { Exchange } from "./http/exchange.ts";
import { headersToCaller, headersToCluster, withHeaders } from "./http/headers.ts";
import type { Services } from "./services.ts";

const CALLER_LEFT = new Error("the caller has left");
const probers = new WeakMap<Exchange<Services>, SendProbes>();
const signals = new WeakMap<ServerResponse, AbortSignal>();
const identities = new WeakMap<Exchange, Identity>();

export function identityFor(exchange: Exchange): Identity {
  const identity = identities.get(exchange) ?? identityOf(headersToCluster(exchange.request.rawHeaders), exchange.url);
  identities.set(exchange, identity);
  return identity;
}

export function callerLeft({ response }: Exchange): AbortSignal {
  const known = signals.get(response);
  if (known) return known;
  const caller = new AbortController();
  setMaxListeners(0, caller.signal);
  if (response.destroyed) caller.abort(CALLER_LEFT);
  else response.once("close", () => response.writableFinished || caller.abort(CALLER_LEFT));
  signals.set(response, caller.signal);
  return caller.signal;
}

/** The 401 that something sent as this caller has met. */
export const refusalOf = (exchange: Exchange): Refusal | undefined => identities.get(exchange)?.login.refusal;

/** Made when the first search of a request needs it, and shared by the rest. */
export function proberFor(exchange: Exchange<Services>): SendProbes {
  const prober =
    probers.get(exchange) ??
    exchange.services.prober.forRequest(identityFor(exchange), callerLeft(exchange), exchange.pacer);
  probers.set(exchange, prober);
  return prober;
}

/** Gives the caller what the cluster told its probe. */
export function passOnRefusal({ request, response }: Exchange<Services>, refusal: Refusal): void {
  const { status, body } = refusal;
  const headers = withHeaders(headersToCaller(refusal.headers.map((text) => Buffer.from(text, "latin1"))), {
    "content-length": String(body.length),
    // The probe may have been another request's.
    "x-opaque-id": request.headers["x-opaque-id"]?.toString(),
  });
  response.writeHead(status, headers).end(body);
}

/** As an entry of an `_msearch` reply. */
export const refusedItem = ({ status, error }: Refusal): object => ({
  error: error ?? { type: "exception", reason: STATUS_CODES[status] },
  status,
});
