import { type Facts, withSampled } from "../estimate/facts.ts";
import type { Aggregation, Tree } from "../estimate/tree/tree.ts";
import { asObject, type Json, type JsonObject, stringify } from "../search/json.ts";
import type { Search } from "../search/search.ts";
import { type Lesson, type Probe, readCount } from "./probe.ts";
import { matching, type Scope, wholeIndices } from "./scope.ts";
import { windowOf } from "./window.ts";

const FEW_HITS = 5;
const [MOST_HITS, MOST_BYTES] = [100, 16 * 2 ** 20];
const MOST_PROBES = 8;

const FETCH_KEYS = [
  "_source",
  "stored_fields",
  "docvalue_fields",
  "fields",
  "script_fields",
  "highlight",
  "explain",
  "collapse",
];
const FETCH_PARAMS = [
  "_source",
  "_source_includes",
  "_source_excludes",
  "_source_exclude_vectors",
  "stored_fields",
  "docvalue_fields",
  "explain",
];

/** The search's own hits, or else those of one `top_hits`. */
export type Fetcher = Aggregation | "page";

const only = <Value>(entries: [string, Value][], names: string[]): Record<string, Value> =>
  Object.fromEntries(entries.filter(([name]) => names.includes(name)));

/** All that makes a hit larger or smaller, but for its document. */
function fetchOptionsOf(fetcher: Fetcher, { body, params }: Search): Pick<Scope, "body" | "params"> {
  return fetcher === "page"
    ? { body: only(Object.entries(body), FETCH_KEYS), params: only([...params], FETCH_PARAMS) }
    : { body: only(Object.entries(fetcher.params), FETCH_KEYS), params: {} };
}

function innerHitsIn({ text, body }: Search): Json[] {
  const found: Json[] = [];
  if (text.includes("inner_hits"))
    JSON.stringify(body.query, (key, value: Json) => (key === "inner_hits" ? void found.push(value) : value));
  return found;
}

function probeOf(fetcher: Fetcher, search: Search, scope: Scope, size: number): Probe<Lesson> {
  const options = fetchOptionsOf(fetcher, search);
  return {
    targets: scope.targets,
    params: { ...scope.params, ...options.params, filter_path: "hits.total,hits.hits" },
    body: { ...scope.body, ...options.body, size, track_total_hits: size },
    weighsHits: true,
    read(reply) {
      const hits = Math.min(size, readCount(reply.hits));
      const hitBytes = hits > 0 ? readCount(reply.bytes) / hits : 0;
      const teach = (facts: Facts): Facts =>
        fetcher === "page" ? { ...facts, hitBytes } : withSampled(facts, fetcher, { hitBytes });
      return { teach, isWhole: true };
    },
  };
}

/**
 * One reply serves every search of these indices with the same fetch options. The search's own matches come first, and
 * others of its time range make up the number.
 */
export function probeHitSizes(
  { search }: Tree,
  fetchers: Fetcher[],
  tierFilters: Json[],
  now: number,
): Probe<Lesson>[] {
  const [scope, window] = [matching(search), windowOf(search, now)];
  const inWindow: JsonObject[] = window ? [{ range: { [window.field]: window.clause } }] : [];
  const own = scope?.body.query === undefined ? [] : [{ constant_score: { filter: scope.body.query } }];
  const query = { bool: { should: own, filter: [{ match_all: {} }, ...tierFilters, ...inWindow] } };
  const { body, ...rest } = scope ?? wholeIndices(search, []);
  const filled = { ...rest, body: { ...body, query, min_score: undefined } };
  return fetchers.slice(0, MOST_PROBES).map((fetcher) => ({
    ...probeOf(fetcher, search, filled, FEW_HITS),
    sameAs: stringify([fetchOptionsOf(fetcher, search), innerHitsIn(search), asObject(body.pit).id ?? null]),
  }));
}

/** Before a search is refused for its hits: more of them, and only its own. */
export function probeOwnHits(search: Search, scope: Scope, fetcher: Fetcher, hitBytes: number): Probe<Lesson> {
  const probe = probeOf(
    fetcher,
    search,
    scope,
    Math.max(FEW_HITS, Math.min(MOST_HITS, Math.floor(MOST_BYTES / hitBytes))),
  );
  // No hit is no sign that they are small.
  return {
    ...probe,
    read: (reply) => (reply.hits === 0 ? { teach: (facts) => facts, isWhole: true } : probe.read(reply)),
  };
}
