import type { IncomingMessage, ServerResponse } from "node:http";
import { isSigned } from "../../cluster/caller.ts";
import type { Upstream } from "../../cluster/nodes/upstream.ts";
import type { Cluster } from "../../search/context.ts";
import type { Buffers, Lease } from "./buffers.ts";
import type { Deadlines } from "./deadlines.ts";

/** What it takes to read a request, relay it and answer it. */
export interface HttpServices {
  upstream: Upstream;
  buffers: Buffers;
  deadlines: Deadlines;
  cluster: { facts: Cluster };
  upstreamLog: { unanswered(error: Error): void };
  faults: { report(error: unknown): void };
}

/** One request on its way through the guard. */
export interface Exchange<Services extends HttpServices = HttpServices> {
  request: IncomingMessage;
  response: ServerResponse;
  /** The path and the query, as the caller spelled them. */
  url: string;
  services: Services;
  lease?: Lease;
  /** Its buffers count against this caller's share. */
  account?: string;
}

/** Its signature covers its URL, its body and some of its headers, `Host` among them. */
export const comesSigned = ({ request, url }: Exchange): boolean => isSigned(request.headers.authorization, url);

export const newLease = ({ services, response, account = "" }: Exchange): Lease =>
  services.buffers.lease(response, account);

/** This holds a request's body, and all that is made of it. */
export const leaseOf = (exchange: Exchange): Lease => (exchange.lease ??= newLease(exchange));
