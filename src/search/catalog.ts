import { LRUCache } from "lru-cache";
import type { Search } from "./search.ts";
import { globMatcher, isWildcard, readTargets, type Target } from "./targets.ts";

export interface Index {
  name: string;
  /** Its aliases, and its data stream. */
  otherNames: string[];
  hiddenAliases?: string[];
  inDataStream?: boolean;
  shards: number;
  hidden: boolean;
  closed?: boolean;
  /** Its `_tier`; on an engine with no such field, the tiers of `upstream.tiers` that it is in. */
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
  readonly #hiddenNames = new Set<string>();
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
      if (index.hidden) this.#hiddenNames.add(index.name);
      for (const alias of index.hiddenAliases ?? []) this.#hiddenNames.add(alias);
    }
  }

  only(indices: readonly Index[]): Catalog {
    return new Catalog(indices, this.tiers);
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

  /**
   * An engine expands a wildcard to indices before it applies an exclusion. A security layer expands it to names, so
   * there an excluded index is still read through an alias. An index counts if it is read either way.
   */
  #resolve(targets: Target[], withHidden: boolean): Resolution {
    const local = targets.filter(({ cluster }) => cluster === undefined);
    const unresolved = targets.filter(({ cluster, excluded }) => cluster !== undefined && !excluded);
    const tooMany = local.filter(({ pattern }) => isWildcard(pattern)).length > MOST_PATTERNS;
    const asNames = new Set<string>(tooMany ? this.#indicesByName.keys() : []);
    const asIndices = new Set<string>();
    let followsWildcard = false;
    for (const target of tooMany ? [] : local) {
      const { pattern, excluded, isDated } = target;
      // A `-` excludes only after a wildcard, and which index date math would exclude is not known here.
      if (excluded && (!followsWildcard || isDated)) continue;
      const names = this.#matching(pattern, withHidden || isDated);
      const expanded = isWildcard(pattern) ? this.#expand(names) : names;
      if (excluded) {
        for (const name of names) asNames.delete(name);
        for (const name of expanded) asIndices.delete(name);
      } else {
        if (names.length === 0) unresolved.push(target);
        for (const name of names) asNames.add(name);
        // Date math may name an alias, which no exclusion of its indices removes.
        for (const name of isDated ? names : expanded) asIndices.add(name);
      }
      followsWildcard ||= isWildcard(pattern) && !isDated;
    }
    const indices = this.#indicesOf(new Set([...asNames, ...asIndices]));
    const shards = indices.reduce((sum, index) => sum + (index.closed ? 0 : index.shards), 0);
    const isComplete = unresolved.every(({ cluster, pattern, isDated }) => !cluster && !isDated && isWildcard(pattern));
    return { indices, unresolved, shards: isComplete && shards > 0 ? shards : undefined };
  }

  #matching(pattern: string, withHidden: boolean): string[] {
    if (!isWildcard(pattern)) return this.#indicesByName.has(pattern) ? [pattern] : [];
    const matches = globMatcher(pattern);
    const showsHidden = withHidden || pattern.startsWith(".");
    const names: string[] = [];
    for (const [name, indices] of this.#indicesByName) {
      if (matches(name) && (showsHidden || !this.#hiddenNames.has(name)) && indices.some(isOpen)) names.push(name);
    }
    return names;
  }

  #expand(names: string[]): string[] {
    return this.#indicesOf(names).map(({ name }) => name);
  }

  #indicesOf(names: Iterable<string>): Index[] {
    const indices = new Set<Index>();
    for (const name of names) {
      for (const index of this.#indicesByName.get(name) ?? []) indices.add(index);
    }
    return [...indices];
  }
}

const isOpen = ({ closed }: Index): boolean => !closed;

/** The indices that a search reads. A point in time does not say which those are, so it may be any. */
export const resolveSearch = (catalog: Catalog, { targets, params, body }: Search): Resolution =>
  catalog.resolve(targets, body.pit !== undefined || expandsToHidden(params));

export const expandsToHidden = (params: ReadonlyMap<string, string>): boolean =>
  /all|hidden/.test(params.get("expand_wildcards") ?? "");
