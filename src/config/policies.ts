import { LRUCache } from "lru-cache";
import type { Catalog } from "../search/catalog.ts";
import type { Cluster } from "../search/context.ts";
import type { Policy, Share } from "../search/policy.ts";
import { isOnCaller } from "./blocks.ts";
import { kindOf } from "./dashboards.ts";
import { indexPatternsOf } from "./index-patterns.ts";
import { firstMatches, type Matcher, matcherOf, type PolicyRequest, possibleMatches, reachesHidden } from "./match.ts";
import { DEFAULT_POLICY, resolvePolicy } from "./resolve.ts";
import type { Config } from "./schema.ts";
import { readsOnlyMonitoring, STACK_MONITORING, withStackMonitoring } from "./stack-monitoring.ts";
import { strictest } from "./strictest.ts";

/** What has been worked out for one configuration: its policies, on each state of the cluster or view of it. */
interface Memo {
  matchers: Matcher[];
  policies: LRUCache<string, Policy>;
}

const UNNARROWED = { tiers: { always: [], whenUnbounded: [] }, lookback: null };

const memos = new WeakMap<Config, Memo>();

/** The rules for one search. The result is shared between searches, so it must not be changed. */
export function policyFor(config: Config, request: PolicyRequest, cluster: Cluster): Policy {
  const { matchers, policies } = memoOf(config);
  const admitted = matchers.filter(({ admits }) => admits(request));
  let key = `${stateOf(cluster)} ${kindOf(request.headers, request.params)} ${reachesHidden(request)}`;
  for (const matcher of admitted) key += ` ${matchers.indexOf(matcher)}`;
  for (const target of request.targets) key += `,${target}`;
  let policy = policies.get(key);
  if (!policy) {
    policy = combine(config, admitted, request, cluster);
    const block = config.block.filter((each) => !isOnCaller(each));
    if (block.length > 0) policy = { ...policy, block };
    policies.set(key, policy);
  }
  return policy;
}

/** Whether any policy that the configuration holds has a rule for counts and statements. */
export const mayJudgeQueries = ({ defaults, policies, block }: Config): boolean =>
  block.some((each) => !isOnCaller(each)) ||
  [defaults, ...policies].some(({ tiers, lookback, range, time }) =>
    Boolean(lookback || range || time || tiers?.exclude?.length),
  );

function combine(config: Config, matchers: Matcher[], request: PolicyRequest, cluster: Cluster): Policy {
  const hasBuiltIn = config.policies.every(({ name }) => name !== STACK_MONITORING);
  const isMonitoring = hasBuiltIn && readsOnlyMonitoring(request.targets);
  const withBuiltIn = (policy: Policy): Policy => (isMonitoring ? withStackMonitoring(policy) : policy);
  const resolve = ({ policy }: Matcher): Policy =>
    resolvePolicy(config.defaults, policy, cluster, kindOf(request.headers, request.params));

  const read = firstMatches(matchers, request, cluster.catalog);
  const policy = withBuiltIn(read.map(resolve).reduce(strictest));
  if (!policy.lookback && policy.tiers.always.length + policy.tiers.whenUnbounded.length === 0) return policy;

  // An index that is newer than the list must not be narrowed by another's policy.
  const possible = possibleMatches(matchers, request);
  const sharers = matchers.filter((matcher) => read.includes(matcher) || possible.has(matcher));
  const owners = sharers.map((matcher) => {
    const own = withBuiltIn(resolve(matcher));
    const { tiers, lookback } = own.mode === policy.mode ? own : UNNARROWED;
    return { matcher, rules: { tiers, lookback } };
  });
  if (new Set(owners.map(({ rules }) => JSON.stringify(rules))).size === 1) return policy;
  const shares = owners.map(({ matcher, rules }): Share => {
    const patterns = matcher === sharers.at(-1) ? [] : indexPatternsOf(matcher, request, cluster.catalog);
    return { ...rules, patterns, isRead: read.includes(matcher) };
  });
  return { ...policy, shares };
}

function memoOf(config: Config): Memo {
  let memo = memos.get(config);
  if (!memo) {
    memo = {
      matchers: [...config.policies, { name: DEFAULT_POLICY }].map(matcherOf),
      policies: new LRUCache<string, Policy>({ max: 1000, maxSize: 2 ** 20, sizeCalculation: (_, key) => key.length }),
    };
    memos.set(config, memo);
  }
  return memo;
}

const serials = new WeakMap<Catalog, number>();
const states = new WeakMap<Cluster, string>();
let latestSerial = 0;

/** Equal for views of the cluster that resolve every policy alike. */
function stateOf(cluster: Cluster): string {
  const known = states.get(cluster);
  if (known) return known;
  const { engine, maxBuckets, requestBreakerBytes, catalog } = cluster;
  if (catalog && !serials.has(catalog)) serials.set(catalog, ++latestSerial);
  const state = [engine.name, engine.version, maxBuckets, requestBreakerBytes, catalog && serials.get(catalog)].join();
  states.set(cluster, state);
  return state;
}

/** Tells whether a request has to wait until the cluster has named its caller. */
export const needsNames = ({ policies, teams }: Config): boolean =>
  teams.length > 0 || policies.some(({ match }) => match?.user);
