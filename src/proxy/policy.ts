import { reachesHidden } from "../config/match.ts";
import { policyFor } from "../config/policies.ts";
import type { Cluster } from "../search/context.ts";
import type { Policy } from "../search/policy.ts";
import type { Exchange } from "./http/exchange.ts";
import type { Params } from "./http/url.ts";
import { identityFor } from "./probing.ts";
import type { Services } from "./services.ts";

/** Without credentials of its own, the guard knows only what anyone may. Fails with a `Refusal` of the caller. */
export async function clusterFor(
  exchange: Exchange<Services>,
  targets: readonly string[],
  params: Params,
): Promise<Cluster> {
  const { config, cluster, views } = exchange.services;
  if (!config.upstream.auth) return cluster.facts;
  return views.of(identityFor(exchange), cluster.facts, targets, reachesHidden({ targets, params }));
}

/** Waits for the list of indices where a name is new, as it may lead to those of another policy. */
export async function policyOf(
  exchange: Exchange<Services>,
  targets: readonly string[],
  params: Params,
): Promise<Policy> {
  const { request, services, pacer } = exchange;
  while (pacer?.isTired) await pacer.rest();
  const catchingUp = services.cluster.indices.catchUp(targets);
  if (catchingUp) await catchingUp;
  const goesByIndex = services.config.policies.some(({ match }) => match?.index);
  const cluster = goesByIndex ? await clusterFor(exchange, targets, params) : services.cluster.facts;
  while (pacer?.isTired) await pacer.rest();
  return policyFor(services.config, { targets, params, headers: request.headers }, cluster);
}

export const withoutPieces = (policy: Policy): Policy => ({ ...policy, buckets: { ...policy.buckets, splitUpTo: 0 } });

export const rejecting = (policy: Policy): Policy => ({
  ...policy,
  buckets: { ...policy.buckets, onExcess: "reject", splitUpTo: 0 },
});

/** Any edit would break a signature, so a signed search can only pass or be rejected. */
export const withoutEdits = (policy: Policy): Policy => ({
  ...rejecting(policy),
  sizes: { maxSize: null, maxShardSize: null, fitToData: false },
  tiers: { always: [], whenUnbounded: [] },
  lookback: null,
  shares: undefined,
});
