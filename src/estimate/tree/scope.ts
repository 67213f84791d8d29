import { asList, asObject, type Json, type JsonObject } from "../../search/json.ts";
import { type Search, spanOfSearch } from "../../search/search.ts";
import {
  dateSpan,
  EVERYTHING,
  hull,
  intersect,
  NOTHING,
  numberSpan,
  type RangeReader,
  type Span,
  spanOfQuery,
} from "../../search/spans.ts";
import { widthOf } from "./keys.ts";

/** Where a field's values lie, and how wide they spread within one bucket. */
export interface Reach {
  span: Span;
  width: number;
}

/** What the query and the enclosing aggregations say of the documents that an aggregation sees. */
export type Scope = (field: string, isDate: boolean) => Reach;

const ANYWHERE: Reach = { span: EVERYTHING, width: Infinity };
export const UNBOUNDED_SCOPE: Scope = () => ANYWHERE;

/** Each field costs a walk of the query, so past this many the time would no longer be linear. */
const MOST_FIELDS = 32;

function remembering(find: Scope): Scope {
  let known: Map<string, Reach> | undefined;
  return (field, isDate) => {
    known ??= new Map();
    const key = `${isDate}${field}`;
    const reach = known.get(key) ?? (known.size < MOST_FIELDS ? find(field, isDate) : ANYWHERE);
    if (known.size < MOST_FIELDS) known.set(key, reach);
    return reach;
  };
}

const rangesOn =
  (field: string, isDate: boolean, now: number): RangeReader =>
  (name, range) =>
    name !== field ? EVERYTHING : isDate ? dateSpan(range, now) : numberSpan(range, now);

export const scopeOfSearch = (search: Search, now: number): Scope =>
  remembering((field, isDate) => ({ span: spanOfSearch(search, rangesOn(field, isDate, now)), width: Infinity }));

/** The scope under an aggregation that has one bucket for each of `queries`. */
export const scopeOfQueries = (outer: Scope, queries: () => readonly (Json | undefined)[], now: number): Scope =>
  remembering((field, isDate) => {
    const reach = outer(field, isDate);
    const read = rangesOn(field, isDate, now);
    let [span, width] = [NOTHING, -1];
    for (const query of queries()) {
      const bucket = intersect(reach.span, spanOfQuery(query, read));
      span = hull(span, bucket);
      width = Math.max(width, widthOf(bucket));
    }
    return { span, width: Math.min(width, reach.width) };
  });

/** The buckets of a `range` or a `date_range`, as queries. A `missing` value joins a range that it is not in. */
export function rangesAsQueries({
  field,
  script,
  missing,
  ranges,
  format,
  time_zone,
}: JsonObject): (Json | undefined)[] {
  if (typeof field !== "string" || script !== undefined || missing !== undefined) return [undefined];
  return asList(ranges).map((range) => {
    const { from, to } = asObject(range);
    return { range: { [field]: { gte: from, lt: to, format, time_zone } } };
  });
}
