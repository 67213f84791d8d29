import { Call } from "./call.ts";
import { PollEndpoint } from "./endpoints/async-search.ts";
import { contentOf } from "./endpoints/content.ts";
import { type Endpoint, unreadableItem } from "./endpoints/endpoint.ts";
import { InlineResultEndpoint } from "./endpoints/inline-result.ts";
import { MsearchEndpoint } from "./endpoints/msearch.ts";
import { readLines } from "./endpoints/msearch-lines.ts";
import { findRoute, POLL_ROUTE, polledId } from "./endpoints/routes.ts";
import { SearchEndpoint, searchItem } from "./endpoints/search.ts";
import { deliverSniffed, isSniffing } from "./endpoints/sniffing.ts";
import { statementItem, unjudgedItem } from "./endpoints/statement.ts";
import { batchSearch } from "./http/batches.ts";
import { type Body, readBody, UNREAD_BODY } from "./http/body.ts";
import type { Exchange } from "./http/exchange.ts";
import { fail } from "./http/own-answers.ts";
import { relay } from "./http/relay.ts";
import { serve } from "./serve.ts";
import type { Services } from "./services.ts";

/** A statement of OpenSearch's that is longer than this streams through, and so has no fingerprint. */
const LONGEST_PLUGIN_STATEMENT = 64 * 1024;

/** A request that searches gets a record, and is mostly read and judged. Anything else streams through. */
export function handle(exchange: Exchange<Services>): void {
  const { request, url, services } = exchange;
  const method = request.method as string;
  const route = findRoute(method, url, services.cluster.facts.engine, request.headers.accept);
  if (route) {
    const call = new Call(exchange, route);
    const isShort = Number(request.headers["content-length"]) <= LONGEST_PLUGIN_STATEMENT;
    if (route.endpoint === "scroll" || (route.endpoint === "plugin-statement" && !isShort)) inspect(call, UNREAD_BODY);
    else batchSearch(request, () => readBody(call, (body) => inspect(call, body)));
    return;
  }
  const id = polledId(method, url);
  if (id) void poll(exchange, id);
  else if (isSniffing(exchange)) deliverSniffed(exchange).catch((error) => fail(exchange, error));
  else relay(exchange);
}

/** A poll for a search that no replica knows passes through. */
async function poll(exchange: Exchange<Services>, id: string): Promise<void> {
  const { submissions } = exchange.services;
  const submitted = submissions.get(id) ?? (await submissions.shared?.read(id));
  if (!submitted) return relay(exchange);
  const call = new Call(exchange, POLL_ROUTE);
  const endpoint = new PollEndpoint(call, submitted);
  await serve(call, submitted.submission?.isRepeatable ? new InlineResultEndpoint(call, endpoint) : endpoint);
}

function inspect(call: Call, body: Body): void {
  call.body = body;
  const endpoint = endpointOf(call);
  if (endpoint.items.length) void serve(call, endpoint);
  else {
    call.body.releaseParsed();
    relay(call, { body: call.body.raw });
  }
}

function endpointOf(call: Call): Endpoint {
  const { route, targets, params, services } = call;
  if (route.endpoint === "scroll" || route.endpoint === "plugin-statement")
    return new SearchEndpoint(call, unjudgedItem(call));
  if (route.endpoint !== "msearch" && route.endpoint !== "msearch-template") {
    const item = route.endpoint === "statement" ? statementItem(call) : searchItem(call);
    const single = new SearchEndpoint(call, item);
    return route.endpoint === "async-search" ? new InlineResultEndpoint(call, single) : single;
  }
  try {
    return new MsearchEndpoint(call, readLines(contentOf(call), call, services.cluster.facts.engine));
  } catch (error) {
    return new SearchEndpoint(call, unreadableItem({ kind: "search", targets, params }, error));
  }
}
