import { heavyLimit, shardsAtOnce } from "../admission/limit.ts";
import type { Turn } from "../admission/turns.ts";
import type { Inspection } from "./endpoints/inspection.ts";
import { comesSigned } from "./http/exchange.ts";
import type { Forwarding } from "./http/relay.ts";
import { type Params, withParams } from "./http/url.ts";
import type { Services } from "./services.ts";

const TAKES_SHARD_LIMIT = ["search", "async-search", "template", "msearch"];

/** The request, with the parameters that keep it to its share of the cluster. */
export function withinShare(
  inspection: Inspection,
  forwarding: Forwarding,
  { places }: Turn,
  weight: number,
): Forwarding {
  const { route, params, services, url } = inspection;
  if (comesSigned(inspection)) return forwarding;
  const limits = new Map([
    ...lowered(params, "max_concurrent_searches", places < weight ? places : undefined),
    ...(TAKES_SHARD_LIMIT.includes(route.endpoint) ? shardLimitOf(services, params) : []),
  ]);
  return { ...forwarding, url: withParams(forwarding.url ?? url, limits) };
}

/** The parameter, if any, that keeps a heavy search from taking every search thread. */
export function shardLimitOf({ cluster, config, turns, timings }: Services, params: Params): [string, string][] {
  const { searchThreads, nodeThreads } = cluster.facts;
  const limit = heavyLimit(config.admission.heavy, searchThreads, 1);
  const crowd = { running: turns.inUse, limit, expectsLight: timings.expectsLight(Date.now()) };
  return lowered(params, "max_concurrent_shard_requests", shardsAtOnce(nodeThreads, crowd));
}

/** A caller's own limit stays where it is lower. */
const lowered = (params: Params, name: string, most: number | undefined): [string, string][] =>
  most === undefined || Number(params.get(name)) <= most ? [] : [[name, String(most)]];
