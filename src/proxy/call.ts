import type { IncomingMessage, ServerResponse } from "node:http";
import { Caller } from "../cluster/caller.ts";
import type { Pacer } from "../cluster/probes/pacer.ts";
import type { RequestProber } from "../cluster/probes/prober.ts";
import type { Renderer } from "../cluster/probes/renderer.ts";
import { Execution, type Kind } from "../execution/execution.ts";
import { splitTargets } from "../search/targets.ts";
import type { EndpointName, Route } from "./endpoints/routes.ts";
import { type Body, UNREAD_BODY } from "./http/body.ts";
import type { Lease } from "./http/buffers.ts";
import type { Exchange } from "./http/exchange.ts";
import { headersToCluster } from "./http/headers.ts";
import type { Reply } from "./http/reply.ts";
import { type Params, readParams } from "./http/url.ts";
import type { Services } from "./services.ts";

const CALLER_LEFT = new Error("the caller has left");

const KINDS: Partial<Record<EndpointName, Kind>> = {
  count: "count",
  scroll: "scroll-page",
  statement: "statement",
  "plugin-statement": "statement",
  poll: "poll",
};

/** All that one request which searches owns, from its arrival. What few requests need is made when it is asked for. */
export class Call implements Exchange<Services> {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly url: string;
  readonly services: Services;
  readonly route: Route;
  readonly params: Params;
  /** The URL names these. */
  readonly targets: readonly string[];
  readonly caller: Caller;
  readonly execution: Execution;
  body: Body = UNREAD_BODY;
  searches = 1;
  searchesByTargets: Map<string, number> | undefined;
  lease: Lease | undefined;
  /** Only a request that holds many searches has one. */
  pacer: Pacer | undefined;
  prober: RequestProber | undefined;
  renderer: Renderer | undefined;
  /** A request that no decision can change is sent before it has been judged. */
  earlyReply: Promise<Reply> | undefined;
  /** Its asynchronous search is being written to the store. */
  sharing: Promise<void> | undefined;
  /** This counts the headers too, and is known once the response has closed. */
  replyBytes = 0;
  /** This is called when the response has closed. */
  onClosed: (() => void) | undefined;
  isClosed = false;

  constructor({ request, response, url, services }: Exchange<Services>, route: Route) {
    this.request = request;
    this.response = response;
    this.url = url;
    this.services = services;
    this.route = route;
    this.params = readParams(url);
    this.targets = splitTargets(route.index ?? this.params.get("index"));
    const forwarded = (): string[] => headersToCluster(request.rawHeaders);
    this.caller = new Caller({ headers: request.headers, url, address: request.socket.remoteAddress, forwarded });
    services.identities.attach(this.caller);
    const execution = services.scheduler.open(new Execution(KINDS[route.endpoint] ?? "search", this.caller, response));
    this.execution = execution;
    const { socket } = request;
    const sentBefore = socket.bytesWritten;
    const onClose = (): void => {
      [this.isClosed, this.replyBytes] = [true, Math.max(0, socket.bytesWritten - sentBefore) || 0];
      if (!execution.isDetached) {
        if (!response.writableFinished) execution.cancel(CALLER_LEFT);
        services.scheduler.end(execution);
      }
      this.onClosed?.();
    };
    if (response.destroyed) onClose();
    else response.on("close", onClose);
  }

  get startedAt(): number {
    return this.execution.arrivedAt;
  }

  get account(): string {
    return this.caller.account;
  }
}
