import { LRUCache } from "lru-cache";
import type { Cluster } from "../search/context.ts";
import type { Policy } from "../search/policy.ts";
import { comesFromKibana } from "./caller.ts";
import { firstMatches, type Matcher, matcherOf, type PolicyRequest, reachesHidden } from "./match.ts";
import { DEFAULT_POLICY, resolvePolicy } from "./resolve.ts";
import type { Config } from "./schema.ts";
import { readsOnlyMonitoring, STACK_MONITORING, withStackMonitoring } from "./stack-monitoring.ts";
import { strictest } from "./strictest.ts";

/** What has been worked out for one configuration on one state of the cluster. */
interface Memo {
  cluster: Cluster;
  matchers: Matcher[];
  policies: LRUCache<string, Policy>;
}

const memos = new WeakMap<Config, Memo>();

/** The rules for one search. The result is shared between searches, so it must not be changed. */
export function policyFor(config: Config, request: PolicyRequest, cluster: Cluster): Policy {
  const { matchers, policies } = memoOf(config, cluster);
  const admitted = matchers.filter(({ admits }) => admits(request));
  const isKibana = comesFromKibana(request.headers);
  const key = `${admitted.map(({ policy }) => policy.name)} ${isKibana} ${reachesHidden(request)} ${request.targets}`;
  let policy = policies.get(key);
  if (!policy) {
    policy = firstMatches(admitted, request, cluster.catalog)
      .map((match) => resolvePolicy(config.defaults, match.policy, cluster, isKibana))
      .reduce(strictest);
    const hasBuiltIn = config.policies.every(({ name }) => name !== STACK_MONITORING);
    if (hasBuiltIn && readsOnlyMonitoring(request.targets)) policy = withStackMonitoring(policy);
    policies.set(key, policy);
  }
  return policy;
}

function memoOf(config: Config, cluster: Cluster): Memo {
  const known = memos.get(config);
  if (known && areAlike(known.cluster, cluster)) return known;
  const memo: Memo = {
    cluster: { ...cluster },
    matchers: known?.matchers ?? [...config.policies, { name: DEFAULT_POLICY }].map(matcherOf),
    policies: new LRUCache({ max: 1000, maxSize: 2 ** 20, sizeCalculation: (_, key) => key.length }),
  };
  memos.set(config, memo);
  return memo;
}

const areAlike = (a: Cluster, b: Cluster): boolean =>
  a.engine === b.engine &&
  a.maxBuckets === b.maxBuckets &&
  a.requestBreakerBytes === b.requestBreakerBytes &&
  a.catalog === b.catalog;
