import { applyEdits, type Edit } from "./edits.ts";
import { asList, asObject, isObject, type Json, type JsonObject, parseDocument, stringify } from "./json.ts";
import { EVERYTHING, hull, intersect, NOTHING, type RangeReader, type Span, spanOfAll, spanOfQuery } from "./spans.ts";
import type { Language } from "./statements-tokens.ts";

/** One search, however it was spelled: a request, or an item of an `_msearch`. */
export interface Search {
  /**
   * `count` and `index-filter` (`_field_caps`, `_terms_enum`) have a query and no aggregations.
   * So has a statement in a language: its `query` is text, and its `filter` is the query.
   */
  kind: "search" | "count" | "index-filter" | Language;
  /** The index expressions. None means every index, or those of a point in time. */
  targets: readonly string[];
  params: ReadonlyMap<string, string>;
  /** The body as JSON text. */
  text: string;
  body: JsonObject;
}

export interface Rewrite {
  edits: Edit[];
  targets?: string[];
  /** A parameter set to undefined is removed. */
  params?: Record<string, string | undefined>;
}

/** The last rewrite is only sent, so nothing asks for its body. One getter for all is far quicker than one for each. */
const PARSED_WHEN_READ: PropertyDescriptor = {
  enumerable: true,
  configurable: true,
  get(this: Search) {
    const { body } = parseDocument(this.text, Infinity, Infinity);
    Object.defineProperty(this, "body", { value: body });
    return body;
  },
};

export function rewriteSearch(search: Search, { edits, targets, params = {} }: Rewrite): Search {
  const text = applyEdits(search.text, edits);
  const changed = Object.entries(params);
  const nextParams = changed.length > 0 ? new Map(search.params) : undefined;
  for (const [name, value] of changed) {
    if (value === undefined) nextParams?.delete(name);
    else nextParams?.set(name, value);
  }
  const unparsed = { kind: search.kind, targets: targets ?? search.targets, params: nextParams ?? search.params, text };
  return Object.defineProperty(unparsed, "body", PARSED_WHEN_READ) as Search;
}

export const isStatement = (kind: Search["kind"]): kind is Language =>
  kind === "esql" || kind === "sql" || kind === "eql";

export const queryKey = ({ kind }: Search): string =>
  isStatement(kind) ? "filter" : kind === "index-filter" ? "index_filter" : "query";

/** With both spellings at the top level, the engine takes the later one. */
export const aggregationsKey = (holder: JsonObject): "aggs" | "aggregations" => {
  if (holder.aggregations === undefined) return "aggs";
  if (holder.aggs === undefined) return "aggregations";
  const keys = Object.keys(holder);
  return keys.indexOf("aggs") > keys.indexOf("aggregations") ? "aggs" : "aggregations";
};

/** The span of every value that the search's aggregations see. */
export function spanOfSearch(search: Search, read: RangeReader): Span {
  const span = spanOfMatches(search, read);
  const hasOtherSource = search.params.has("q") || search.body.knn !== undefined;
  return hasOtherSource ? span : intersect(span, spanOfAll(rangesOrAbsent(search), read));
}

function spanOfMatches(search: Search, read: RangeReader): Span {
  const { body } = search;
  if (search.params.has("q")) return EVERYTHING;
  if (isObject(body.retriever)) return spanOfRetriever(body.retriever, read);
  const query = body[queryKey(search)];
  if (body.knn === undefined && body.sub_searches === undefined) return spanOfQuery(query, read);
  return [
    ...asList(query).map((only) => spanOfQuery(only, read)),
    ...asList(body.knn).map((knn) => spanOfAll(asList(asObject(knn).filter), read)),
    ...asList(body.sub_searches).map((sub) => spanOfQuery(asObject(sub).query, read)),
  ].reduce(hull, query === undefined && asList(body.knn ?? body.sub_searches).length === 0 ? EVERYTHING : NOTHING);
}

function spanOfRetriever(retriever: JsonObject, read: RangeReader): Span {
  const options = asObject(Object.values(retriever)[0]);
  const filtered = spanOfAll(asList(options.filter), read);
  return "standard" in retriever ? intersect(filtered, spanOfQuery(options.query, read)) : filtered;
}

/** Whether a range keeps out every document that lacks the field. */
export const requiresField = (search: Search, field: string): boolean =>
  spanOfMatches(search, (name) => (name === field ? { min: 0, max: Infinity } : EVERYTHING)).min === 0;

export const orAbsent = (range: Json, field: string): JsonObject => ({
  bool: { should: [range, { bool: { must_not: [{ exists: { field } }] } }] },
});

/** The ranges that the query holds as `orAbsent` writes them. They bound a field's values as bare ones do. */
function rangesOrAbsent({ body }: Search): Json[] {
  const ranges: Json[] = [];
  for (const clause of asList(asObject(asObject(body.query).bool).filter)) {
    const should = asList(asObject(asObject(clause).bool).should);
    if (should.length !== 2) continue;
    const [range = null] = should;
    const [field] = Object.keys(asObject(asObject(range).range));
    if (field !== undefined && stringify(clause) === stringify(orAbsent(range, field))) ranges.push(range);
  }
  // An aggregation's `missing` gives the other documents a value, which may lie anywhere.
  return ranges.length > 0 && stringify(body[aggregationsKey(body)] ?? null).includes('"missing":') ? [] : ranges;
}

/** Whether the search itself defines the field, with a script. */
export const isRuntimeField = ({ body }: Search, field: string | undefined): boolean =>
  field !== undefined && [body.runtime_mappings, body.derived].some((fields) => Object.hasOwn(asObject(fields), field));

/** What is kept of a search while it waits or runs. Parsed, its body takes many times the memory. */
export type Unparsed = Omit<Search, "body">;

export const withoutBody = ({ kind, targets, params, text }: Unparsed): Unparsed => ({ kind, targets, params, text });

export const withBody = (search: Unparsed): Search => ({
  ...withoutBody(search),
  body: parseDocument(search.text, Infinity, Infinity).body,
});
