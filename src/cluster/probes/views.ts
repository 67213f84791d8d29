import { LRUCache } from "lru-cache";
import type { Cluster } from "../../search/context.ts";
import { asList, type Json, parseDocument } from "../../search/json.ts";
import { readTargets } from "../../search/targets.ts";
import { MINUTE, SECOND } from "../../search/units.ts";
import type { Caller } from "../caller.ts";
import type { Upstream } from "../nodes/upstream.ts";
import { Refusal } from "./refusal.ts";
import { askAs, pathTo } from "./send-probe.ts";

const FRESH_FOR = 30 * SECOND;
const KEPT_FOR = 10 * MINUTE;
const PATIENCE = 2 * SECOND;
const MOST_BYTES = 16 * 2 ** 20;
const BYTES_PER_INDEX = 200;
/** Past this, one question about all indices serves the rest of a request. */
const QUESTIONS_PER_REQUEST = 32;
/** The engines refuse a request line of over 4 kB. An item of an `_msearch` may name more. */
const LONGEST_TARGETS = 3500;

interface View {
  /** What it was made from. */
  whole: Cluster;
  freshUntil: number;
  visible: Promise<Cluster>;
  /** The indices that the caller could not read when the cluster last told. */
  unreadable: ReadonlySet<string>;
}

/** The index list is read with the guard's own credentials. A caller's search is judged by the part that it may read. */
export class Views {
  readonly #upstream: Upstream;
  readonly #views = new LRUCache<string, View>({ maxSize: MOST_BYTES, ttl: KEPT_FOR });

  constructor(upstream: Upstream) {
    this.#upstream = upstream;
  }

  /** Fails with a `Refusal` where the cluster does not know the caller. */
  of(caller: Caller, whole: Cluster, targets: readonly string[], withHidden: boolean): Promise<Cluster> {
    const { catalog } = whole;
    if (!catalog) return Promise.resolve(whole);
    // Nothing can be asked as this caller, and anyone can claim to be one.
    if (caller.credentials !== "reusable") return Promise.resolve({ ...whole, catalog: undefined });
    const key = `${caller.key}${withHidden}${targets}`;
    const known = this.#views.get(key);
    if (known?.whole === whole && Date.now() < known.freshUntil) return known.visible;
    const lists = listsOf(targets);
    const questions = caller.indexQuestions + lists.length;
    if (questions > QUESTIONS_PER_REQUEST && targets.length > 0) return this.of(caller, whole, [], true);
    caller.indexQuestions = questions;
    const { indices } = catalog.resolve(targets, withHidden);
    const readablePart = (): Cluster => {
      const part = indices.filter(({ name }) => !view.unreadable.has(name));
      return part.length === indices.length ? whole : { ...whole, catalog: catalog.only(part) };
    };
    const visible = Promise.all(lists.map((list) => this.#readable(caller, list, withHidden))).then(
      (names) => {
        const readable = new Set(names.flat());
        view.unreadable = new Set(indices.map(({ name }) => name).filter((name) => !readable.has(name)));
        return readablePart();
      },
      (error) => {
        if (error instanceof Refusal && error.status === 401) throw error;
        // A cluster that is too busy to tell must not lose its rules just then.
        const isBusy = !(error instanceof Refusal) || error.status === 429 || error.status >= 500;
        return isBusy ? readablePart() : { ...whole, catalog: undefined };
      },
    );
    visible.catch(() => this.#views.delete(key));
    const view: View = {
      whole,
      freshUntil: Date.now() + FRESH_FOR,
      visible,
      unreadable: known?.unreadable ?? new Set(),
    };
    this.#views.set(key, view, { size: 500 + 2 * key.length + BYTES_PER_INDEX * indices.length });
    return visible;
  }

  /** `_field_caps` names the indices that it read, and takes no privilege beyond reading them. */
  async #readable(caller: Caller, targets: string[], withHidden: boolean): Promise<Json[]> {
    const query = `fields=_index&filter_path=indices&ignore_unavailable=true&expand_wildcards=${withHidden ? "open,hidden" : "open"}`;
    const path = pathTo(targets, `_field_caps?${query}`);
    const text = await askAs(caller, this.#upstream, { method: "GET", path, signal: AbortSignal.timeout(PATIENCE) });
    return asList(parseDocument(text).body.indices);
  }
}

/** The local targets, in lists that each fit in a URL. Where there are several, they reach the excluded indices too. */
function listsOf(targets: readonly string[]): string[][] {
  const local = targets.filter((target) => readTargets([target])[0]?.cluster === undefined);
  if (local.length === 0 && targets.length > 0) return [];
  if (pathTo(local, "").length <= LONGEST_TARGETS) return [local];
  const lists: string[][] = [];
  let room = 0;
  for (const target of local.filter((name) => !name.startsWith("-"))) {
    const { length } = pathTo([target], "");
    if (length > room) {
      lists.push([]);
      room = LONGEST_TARGETS;
    }
    lists.at(-1)?.push(target);
    room -= length;
  }
  return lists;
}
