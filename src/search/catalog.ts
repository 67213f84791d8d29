import { LRUCache } from "lru-cache";
import type { Search } from "./search.ts";
import { globMatcher, isWildcard, readTargets, type Target } from "./targets.ts";

export interface Index {
  name: string;
  /** Its aliases, and its data stream. */
  otherNames: string[];
  shards: number;
  hidden: boolean;
  /** The tiers of `upstream.tiers` that it is in. */
  tiers: string[];
}

export interface Resolution {
  indices: Index[];
  /** Remote targets, and names and patterns that match nothing here. */
  unresolved: Target[];
  /** Undefined where some target's shards are not known. */
  shards: number | undefined;
}

/** Past this, matching each pattern against each index would no longer be linear. */
const MOST_PATTERNS = 100;

/** The cluster's indices at one moment. */
export class Catalog {
  readonly #indicesByName = new Map<string, Index[]>();
  readonly #resolutions = new LRUCache<string, Resolution>({
    max: 1000,
    maxSize: 8 * 2 ** 20,
    sizeCalculation: ({ indices, unresolved }, key) => 1 + key.length + 8 * indices.length + 100 * unresolved.length,
  });

  /** The tiers whose indices it can tell. */
  readonly tiers: readonly string[];

  constructor(indices: readonly Index[], tiers: readonly string[] = []) {
    this.tiers = tiers;
    for (const index of indices) {
      for (const name of [index.name, ...index.otherNames]) {
        if (!this.#indicesByName.get(name)?.push(index)) this.#indicesByName.set(name, [index]);
      }
    }
  }

  resolve(expressions: readonly string[], withHidden: boolean): Resolution {
    const key = `${withHidden}${expressions.join()}`;
    let resolution = this.#resolutions.get(key);
    if (!resolution) {
      resolution = this.#resolve(readTargets(expressions), withHidden);
      this.#resolutions.set(key, resolution);
    }
    return resolution;
  }

  #resolve(targets: Target[], withHidden: boolean): Resolution {
    const tooMany = targets.filter(({ pattern }) => isWildcard(pattern)).length > MOST_PATTERNS;
    const names = new Set<string>(tooMany ? this.#indicesByName.keys() : []);
    const unresolved: Target[] = [];
    for (const target of targets) {
      const isLocal = target.cluster === undefined;
      if (isLocal && tooMany) continue;
      const matched = isLocal ? this.#matching(target.pattern, withHidden) : [];
      if (matched.length === 0 && !target.excluded) unresolved.push(target);
      // An exclusion removes a name, and leaves an alias that leads to the same index.
      for (const name of matched) {
        if (target.excluded) names.delete(name);
        else names.add(name);
      }
    }
    const indices = [...new Set([...names].flatMap((name) => this.#indicesByName.get(name) ?? []))];
    const isComplete =
      indices.length > 0 && unresolved.every(({ cluster, pattern }) => !cluster && isWildcard(pattern));
    return {
      indices,
      unresolved,
      shards: isComplete ? indices.reduce((sum, { shards }) => sum + shards, 0) : undefined,
    };
  }

  #matching(pattern: string, withHidden: boolean): string[] {
    if (!isWildcard(pattern)) return this.#indicesByName.has(pattern) ? [pattern] : [];
    const matches = globMatcher(pattern);
    const showsHidden = withHidden || pattern.startsWith(".");
    const names: string[] = [];
    for (const [name, [index]] of this.#indicesByName) {
      if (matches(name) && (showsHidden || index?.name !== name || !index.hidden)) names.push(name);
    }
    return names;
  }
}

/** The indices that a search reads. A point in time does not say which those are, so it may be any. */
export function resolveSearch(catalog: Catalog, { targets, params, body }: Search): Resolution {
  return catalog.resolve(targets, body.pit !== undefined || /all|hidden/.test(params.get("expand_wildcards") ?? ""));
}
