import { reachesHidden } from "../config/match.ts";
import { needsNames, policyFor } from "../config/policies.ts";
import type { Cluster } from "../search/context.ts";
import type { Call } from "./call.ts";
import type { Item } from "./item.ts";

/** Without credentials of its own, the guard knows only what anyone may. Fails with a `Refusal` of the caller. */
export async function clusterFor({ services, caller }: Call, { targets, params }: Item): Promise<Cluster> {
  const { config, cluster, views } = services;
  if (!config.upstream.auth) return cluster.facts;
  return views.of(caller, cluster.facts, targets, reachesHidden({ targets, params }));
}

/** On a full cluster, a caller with a new token for each request would else have a share for each. */
const PATIENCE_WHILE_FULL = 500;

/** Gives a promise where the caller's name is needed and not yet known. It fails with the `Refusal` of a failed login. */
export function identify({
  services: { identities, config, scheduler, oversight },
  caller,
}: Call): Promise<unknown> | undefined {
  if (needsNames(config) || oversight.blocks.needNames) return identities.learn(caller);
  return scheduler.queue.isFull ? identities.learn(caller, PATIENCE_WHILE_FULL) : undefined;
}

/** Waits for the list of indices where a name is new, as it may lead to those of another policy. */
export async function findPolicy(call: Call, item: Item): Promise<void> {
  const { request, services, pacer } = call;
  const { targets, params } = item;
  while (pacer?.mustYield) await pacer.yield();
  // The policy of an unjudged search decides only whether it takes turns, which tells its caller nothing.
  const catchingUp = !item.isUnjudged && services.cluster.indices.catchUp(targets);
  if (catchingUp) await catchingUp;
  const goesByIndex = !item.isUnjudged && services.config.policies.some(({ match }) => match?.index);
  const cluster = goesByIndex ? await clusterFor(call, item) : services.cluster.facts;
  while (pacer?.mustYield) await pacer.yield();
  item.config = services.config;
  item.policy = policyFor(
    services.config,
    { targets, params, headers: request.headers, identity: call.caller.identity },
    cluster,
  );
}
