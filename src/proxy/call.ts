import { setMaxListeners } from "node:events";
import type { IncomingMessage, ServerResponse } from "node:http";
import type { Flight } from "../admission/in-flight.ts";
import type { Turn } from "../admission/turns.ts";
import { Caller } from "../cluster/caller.ts";
import type { Pacer } from "../cluster/probes/pacer.ts";
import type { RequestProber } from "../cluster/probes/prober.ts";
import type { Renderer } from "../cluster/probes/renderer.ts";
import { splitTargets } from "../search/targets.ts";
import type { Route } from "./endpoints/routes.ts";
import type { Body } from "./http/body.ts";
import type { Lease } from "./http/buffers.ts";
import type { Exchange } from "./http/exchange.ts";
import { headersToCluster } from "./http/headers.ts";
import type { Reply } from "./http/reply.ts";
import { type Params, readParams } from "./http/url.ts";
import type { Services } from "./services.ts";

const CALLER_LEFT = new Error("the caller has left");

/** All that one inspected request owns. What few requests need is made when it is first asked for. */
export class Call implements Exchange<Services> {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly url: string;
  readonly services: Services;
  readonly route: Route;
  readonly body: Body;
  readonly params: Params;
  /** Those that the URL names. */
  readonly targets: readonly string[];
  readonly caller: Caller;
  readonly startedAt = performance.now();
  searches = 1;
  searchesByTargets: Map<string, number> | undefined;
  lease: Lease | undefined;
  /** For a request that holds many searches. */
  pacer: Pacer | undefined;
  prober: RequestProber | undefined;
  renderer: Renderer | undefined;
  /** While its heavy searches run. */
  turn: Turn | undefined;
  /** While the cluster works on it. */
  flight: Flight | undefined;
  /** Of a request that no decision can change, and that was sent before its own. */
  earlyReply: Promise<Reply> | undefined;
  #signal: AbortSignal | undefined;

  constructor({ request, response, url, services, lease }: Exchange<Services>, route: Route, body: Body) {
    this.request = request;
    this.response = response;
    this.url = url;
    this.services = services;
    this.lease = lease;
    this.route = route;
    this.body = body;
    this.params = readParams(url);
    this.targets = splitTargets(route.index ?? this.params.get("index"));
    const forwarded = (): string[] => headersToCluster(request.rawHeaders);
    this.caller = new Caller({ headers: request.headers, url, address: request.socket.remoteAddress, forwarded });
  }

  /** Aborts when the caller leaves. */
  get signal(): AbortSignal {
    if (this.#signal) return this.#signal;
    const [{ response }, leaving] = [this, new AbortController()];
    setMaxListeners(0, leaving.signal);
    if (response.destroyed) leaving.abort(CALLER_LEFT);
    else response.once("close", () => response.writableFinished || leaving.abort(CALLER_LEFT));
    this.#signal = leaving.signal;
    return this.#signal;
  }
}
