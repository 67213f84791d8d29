import type { Index } from "../search/catalog.ts";
import type { JsonObject } from "../search/json.ts";
import type { Policy, Share } from "../search/policy.ts";
import type { Search } from "../search/search.ts";
import { anyGlobMatcher, readTargets } from "../search/targets.ts";
import type { Constraint } from "./constrain.ts";

/** A rule, and the indices of a search that it holds for. */
export interface Reach<Rule> {
  rule: Rule;
  /** Undefined for every index. */
  within: readonly string[] | undefined;
  /** Those of earlier policies, which win. */
  except: readonly string[];
}

/** `ruleOf` gives what a policy asks of this search, if anything. Neighbours that ask the same share a reach. */
export function reachesOf<Rule>(
  policy: Policy,
  ruleOf: (rules: Pick<Share, "tiers" | "lookback">) => Rule | undefined,
): Reach<Rule>[] {
  if (!policy.shares) {
    const rule = ruleOf(policy);
    return rule === undefined ? [] : [{ rule, within: undefined, except: [] }];
  }
  const runs: { rule: Rule | undefined; patterns: string[]; isRead: boolean }[] = [];
  for (const share of policy.shares) {
    const [rule, last] = [ruleOf(share), runs.at(-1)];
    if (last && JSON.stringify(last.rule) === JSON.stringify(rule)) {
      last.patterns = last.patterns.concat(share.patterns);
      last.isRead ||= share.isRead;
    } else {
      runs.push({ rule, patterns: [...share.patterns], isRead: share.isRead });
    }
  }
  return runs.flatMap(({ rule, patterns, isRead }, position) => {
    if (rule === undefined || !isRead) return [];
    const except = runs.slice(0, position).flatMap((earlier) => earlier.patterns);
    return { rule, within: position < runs.length - 1 ? patterns : undefined, except };
  });
}

export const reachesAll = ({ within, except }: Reach<unknown>): boolean => !within && except.length === 0;

export function indicesIn({ within, except }: Reach<unknown>, indices: readonly Index[]): Index[] {
  const [isWithin, isExcepted] = [anyGlobMatcher(within ?? ["*"]), anyGlobMatcher(except)];
  return indices.filter(({ name, otherNames }) => {
    const names = [name, ...otherNames];
    return names.some(isWithin) && !names.some(isExcepted);
  });
}

export const isRemote = ({ targets }: Search): boolean =>
  readTargets(targets).some(({ cluster }) => cluster !== undefined);

/** One constraint that holds each rule's query against the indices in its reach, and lets all others through. */
export function constraintOf<Rule>(
  search: Search,
  reaches: readonly Reach<Rule>[],
  occur: Constraint["occur"],
  queryOf: (rule: Rule) => JsonObject,
): Constraint {
  // A remote shard answers only to a pattern with a cluster in it, and a point in time may hold such shards.
  const mayBeRemote = isRemote(search) || search.body.pit !== undefined;
  const named = (patterns: readonly string[]): JsonObject[] => {
    const remote = mayBeRemote ? patterns.map((pattern) => `*:${pattern}`) : [];
    return patterns.length > 0 ? [{ terms: { _index: [...patterns, ...remote] } }] : [];
  };
  const [first] = reaches;
  if (first && reachesAll(first)) return { occur, query: queryOf(first.rule) };
  // The engines skip a shard where no alternative can match. Under one `must_not`, the same condition skips none.
  const filter = reaches.map(({ rule, within, except }): JsonObject => {
    const obeying = occur === "filter" ? queryOf(rule) : not(queryOf(rule));
    return { bool: { should: [obeying, ...named(except), ...named(within ?? []).map(not)] } };
  });
  return { occur: "filter", query: { bool: { filter } } };
}

const not = (query: JsonObject): JsonObject => ({ bool: { must_not: [query] } });
