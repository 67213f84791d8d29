import { Refusal } from "../cluster/probes/refusal.ts";
import { splitTargets } from "../search/targets.ts";
import { deliverPoll, polledDecision } from "./endpoints/async-search.ts";
import type { Inspection } from "./endpoints/inspection.ts";
import { inspectMsearch } from "./endpoints/msearch.ts";
import { type Endpoint, findRoute, type Route } from "./endpoints/routes.ts";
import { inspectSearch } from "./endpoints/search.ts";
import { deliverSniffed, isSniffing } from "./endpoints/sniffing.ts";
import { inspectStatement } from "./endpoints/statement.ts";
import { batchSearch } from "./http/batches.ts";
import { type Body, readBody } from "./http/body.ts";
import type { Exchange } from "./http/exchange.ts";
import { relay } from "./http/relay.ts";
import { fail } from "./http/replies.ts";
import { readParams } from "./http/url.ts";
import { passOnRefusal } from "./probing.ts";
import type { Services } from "./services.ts";

const INSPECTORS: Record<Endpoint, (inspection: Inspection) => Promise<void>> = {
  search: inspectSearch,
  "async-search": inspectSearch,
  msearch: inspectMsearch,
  template: inspectSearch,
  "msearch-template": inspectMsearch,
  count: inspectSearch,
  "index-filter": inspectSearch,
  statement: inspectStatement,
};

/** A search is read and judged. Anything else streams through. */
export function handle(exchange: Exchange<Services>): void {
  const { request, url, services } = exchange;
  const route = findRoute(request.method as string, url, services.cluster.facts.engine, request.headers.accept);
  if (route) {
    batchSearch(request, () => readBody(exchange, (body) => inspect(exchange, route, body)));
    return;
  }
  const polled = polledDecision(exchange);
  if (polled) deliverPoll(exchange, polled).catch((error) => fail(exchange, error));
  else if (isSniffing(exchange)) deliverSniffed(exchange).catch((error) => fail(exchange, error));
  else relay(exchange);
}

async function inspect(exchange: Exchange<Services>, route: Route, body: Body): Promise<void> {
  const { request, response, url, services, lease } = exchange;
  const startedAt = performance.now();
  try {
    const params = readParams(url);
    const targets = splitTargets(route.index ?? params.get("index"));
    await INSPECTORS[route.endpoint]({ request, response, url, services, lease, route, params, targets, body });
  } catch (error) {
    if (error instanceof Refusal) passOnRefusal(exchange, error);
    else fail(exchange, error);
  }
  services.metrics.inspected(startedAt);
}
