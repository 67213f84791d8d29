import { LRUCache } from "lru-cache";
import type { Catalog } from "../../search/catalog.ts";
import type { Cluster } from "../../search/context.ts";
import { asList, parseDocument } from "../../search/json.ts";
import { readTargets } from "../../search/targets.ts";
import { SECOND } from "../../search/units.ts";
import type { Upstream } from "../nodes/upstream.ts";
import type { Identity } from "./identity.ts";
import { Refusal } from "./refusal.ts";
import { askAs, pathTo } from "./send-probe.ts";

const KEPT_FOR = 30 * SECOND;
const PATIENCE = 2 * SECOND;
const MOST_BYTES = 16 * 2 ** 20;
const BYTES_PER_INDEX = 200;

interface View {
  /** What it was made from. */
  whole: Cluster;
  visible: Promise<Cluster>;
}

/** The index list is read with the guard's own credentials. A caller's search is judged by the part that it may read. */
export class Views {
  readonly #upstream: Upstream;
  readonly #views = new LRUCache<string, View>({ maxSize: MOST_BYTES, ttl: KEPT_FOR });

  constructor(upstream: Upstream) {
    this.#upstream = upstream;
  }

  /** Fails with a `Refusal` where the cluster does not know the caller. */
  of(identity: Identity, whole: Cluster, targets: readonly string[], withHidden: boolean): Promise<Cluster> {
    const { catalog } = whole;
    if (!catalog) return Promise.resolve(whole);
    const key = `${identity.key}${withHidden}${targets}`;
    const known = this.#views.get(key);
    if (known?.whole === whole) return known.visible;
    const visible = this.#visible(identity, catalog, targets, withHidden).then((part) =>
      part === catalog ? whole : { ...whole, catalog: part },
    );
    visible.catch(() => this.#views.delete(key));
    const size = 500 + 2 * key.length + BYTES_PER_INDEX * catalog.resolve(targets, withHidden).indices.length;
    this.#views.set(key, { whole, visible }, { size });
    return visible;
  }

  /** `_field_caps` names the indices that it read, and takes no privilege beyond reading them. */
  async #visible(
    identity: Identity,
    catalog: Catalog,
    targets: readonly string[],
    withHidden: boolean,
  ): Promise<Catalog | undefined> {
    const local = targets.filter((target) => readTargets([target])[0]?.cluster === undefined);
    if (local.length === 0 && targets.length > 0) return catalog;
    const query = `fields=_index&filter_path=indices&ignore_unavailable=true&expand_wildcards=${withHidden ? "open,hidden" : "open"}`;
    try {
      const path = pathTo(local, `_field_caps?${query}`);
      const text = await askAs(identity, this.#upstream, {
        method: "GET",
        path,
        signal: AbortSignal.timeout(PATIENCE),
      });
      const readable = new Set(asList(parseDocument(text).body.indices));
      const { indices } = catalog.resolve(targets, withHidden);
      const visible = indices.filter(({ name }) => readable.has(name));
      return visible.length === indices.length ? catalog : catalog.only(visible);
    } catch (error) {
      if (error instanceof Refusal && error.status === 401) throw error;
      // A cluster that is too busy to tell must not lose its rules just then.
      return error instanceof Refusal && error.status === 403 ? undefined : catalog;
    }
  }
}
