import type { Catalog, Index } from "../search/catalog.ts";
import { globMatcher, isWildcard } from "../search/targets.ts";
import { type Matcher, type PolicyRequest, reachesHidden } from "./match.ts";

/**
 * What a query on `_index` needs to find a policy's indices among those of a request. The engine resolves the policy's
 * own patterns, through aliases and data streams too, but its wildcards pass over what is hidden.
 */
export function indexPatternsOf(matcher: Matcher, request: PolicyRequest, catalog: Catalog | undefined): string[] {
  const { patterns, covers } = matcher;
  const indices = catalog?.resolve(request.targets, reachesHidden(request)).indices ?? [];
  const isOwn = ({ name, otherNames }: Index): boolean => covers(name) || otherNames.some(covers);
  // The list does not tell whether a data stream is hidden. A pattern with a dot finds its indices either way.
  const backing = patterns
    .filter((pattern) => isWildcard(pattern) && !pattern.startsWith("."))
    .map((pattern) => `.ds-${pattern}`)
    .filter((pattern) => {
      const matches = globMatcher(pattern);
      const found = indices.filter(({ name }) => matches(name));
      return found.length > 0 && found.every(isOwn);
    });
  const finders = patterns.map(finderOf);
  const missed = indices.filter((index) => isOwn(index) && !finders.some((finds) => finds(index)));
  return [...patterns, ...backing, ...missed.map(({ name }) => name)];
}

function finderOf(pattern: string): (index: Index) => boolean {
  const matches = globMatcher(pattern);
  const seesHidden = !isWildcard(pattern) || pattern.startsWith(".");
  return ({ name, hidden, otherNames, hiddenAliases }) =>
    (matches(name) && (seesHidden || !hidden)) ||
    otherNames.some((other) => matches(other) && (seesHidden || !hiddenAliases?.includes(other)));
}
