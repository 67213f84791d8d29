import { type Catalog, expandsToHidden } from "../search/catalog.ts";
import { anyGlobMatcher, globMatcher, globsOverlap, isWildcard, readTargets } from "../search/targets.ts";
import { type Claimant, namesOf } from "./caller.ts";
import type { PolicyConfig } from "./schema.ts";
import { readsOnlyMonitoring, STACK_MONITORING } from "./stack-monitoring.ts";

export interface PolicyRequest extends Claimant {
  targets: readonly string[];
  params: ReadonlyMap<string, string>;
}

export interface Matcher {
  policy: PolicyConfig;
  patterns: readonly string[];
  /** The conditions that hold for a request as a whole: all but `index`. */
  admits(request: PolicyRequest): boolean;
  /** Given a pattern, whether the policy has every index that it can match. */
  covers(name: string): boolean;
  overlaps(pattern: string): boolean;
}

export function matcherOf(policy: PolicyConfig): Matcher {
  const { index = ["*"], user, header = {} } = policy.match ?? {};
  const conditions = Object.entries(header).map(([name, pattern]) => hasHeader(name.toLowerCase(), pattern));
  if (user) conditions.push(isUser(user));
  if (policy.name === STACK_MONITORING && !policy.match) conditions.push(({ targets }) => readsOnlyMonitoring(targets));
  return {
    policy,
    patterns: index,
    admits: (request) => conditions.every((holds) => holds(request)),
    covers: anyGlobMatcher(index),
    overlaps: (pattern) => index.some((own) => globsOverlap(own, pattern)),
  };
}

function hasHeader(name: string, pattern: string): Matcher["admits"] {
  const matches = globMatcher(pattern);
  return ({ headers }) => [headers[name]].flat().some((value) => typeof value === "string" && matches(value));
}

function isUser(patterns: readonly string[]): Matcher["admits"] {
  const matches = anyGlobMatcher(patterns);
  return (request) => namesOf(request).some(matches);
}

/** A search with no target may run on a point in time, which can hold any index. */
export const reachesHidden = ({ targets, params }: Omit<PolicyRequest, "headers">): boolean =>
  targets.length === 0 || expandsToHidden(params);

/** The first match of each index that the request may read, in the order given. The last matcher must cover all. */
export function firstMatches(matchers: Matcher[], request: PolicyRequest, catalog: Catalog | undefined): Matcher[] {
  if (matchers[0]?.covers("*")) return matchers.slice(0, 1);
  const { indices, unresolved } = catalog?.resolve(request.targets, reachesHidden(request)) ?? {
    indices: [],
    unresolved: readTargets(request.targets),
  };
  const matched = new Set(
    indices.map(({ name, otherNames }) => matchers.find(({ covers }) => covers(name) || otherNames.some(covers))),
  );
  const patterns = unresolved.filter(({ excluded }) => !excluded).map(({ pattern }) => pattern);
  for (const matcher of matchesOfPatterns(matchers, patterns.length + indices.length > 0 ? patterns : ["*"])) {
    matched.add(matcher);
  }
  return matchers.filter((matcher) => matched.has(matcher));
}

/** The first matches of the indices that the request's wildcards could reach, listed or not. */
export function possibleMatches(matchers: Matcher[], { targets }: PolicyRequest): Set<Matcher> {
  const patterns = readTargets(targets).flatMap(({ pattern, excluded }) => (excluded ? [] : pattern));
  return matchesOfPatterns(matchers, patterns.filter(isWildcard));
}

function matchesOfPatterns(matchers: Matcher[], patterns: string[]): Set<Matcher> {
  const matched = new Set<Matcher>();
  for (const pattern of patterns) {
    for (const matcher of matchers) {
      if (matcher.overlaps(pattern)) matched.add(matcher);
      if (matcher.covers(pattern)) break;
    }
  }
  return matched;
}
