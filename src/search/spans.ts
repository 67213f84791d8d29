import { readDate } from "./dates.ts";
import { asList, asString, isObject, type Json, type JsonObject } from "./json.ts";
import { toBoolean, toInteger, toNumber } from "./numbers.ts";
import { SECOND } from "./units.ts";
import { readZone } from "./zones.ts";

/** Both ends are inclusive. A span whose `min` is above its `max` holds nothing. */
export interface Span {
  min: number;
  max: number;
}

export const EVERYTHING: Span = { min: -Infinity, max: Infinity };
export const NOTHING: Span = { min: Infinity, max: -Infinity };

export const intersect = (a: Span, b: Span): Span => ({ min: Math.max(a.min, b.min), max: Math.min(a.max, b.max) });

export const hull = (a: Span, b: Span): Span =>
  a.min > a.max ? b : b.min > b.max ? a : { min: Math.min(a.min, b.min), max: Math.max(a.max, b.max) };

/** Reads one `range` clause, or returns `EVERYTHING` for a field that is not of interest. */
export type RangeReader = (field: string, range: JsonObject) => Span;

/** The span that every document matching `query` lies in. */
export function spanOfQuery(query: Json | undefined, read: RangeReader): Span {
  if (!isObject(query)) return EVERYTHING;
  if (isObject(query.bool)) return spanOfBool(query.bool, read);
  if (isObject(query.range)) {
    for (const field in query.range) {
      const range = query.range[field];
      if (isObject(range)) return read(field, range);
    }
    return EVERYTHING;
  }
  if (isObject(query.constant_score)) return spanOfQuery(query.constant_score.filter, read);
  if (isObject(query.boosting)) return spanOfQuery(query.boosting.positive, read);
  const scored = query.function_score ?? query.script_score;
  if (isObject(scored)) return spanOfQuery(scored.query, read);
  const branching = query.dis_max ?? query.hybrid;
  return isObject(branching) ? spanOfAny(asList(branching.queries), read) : EVERYTHING;
}

export function spanOfAll(queries: readonly Json[], read: RangeReader): Span {
  return queries.reduce<Span>((span, query) => intersect(span, spanOfQuery(query, read)), EVERYTHING);
}

function spanOfAny(queries: readonly (Json | undefined)[], read: RangeReader): Span {
  if (queries.length === 0) return EVERYTHING;
  return queries.reduce<Span>((span, query) => hull(span, spanOfQuery(query, read)), NOTHING);
}

function spanOfBool(bool: JsonObject, read: RangeReader): Span {
  const required = [...asList(bool.must), ...asList(bool.filter)];
  const optional = asList(bool.should);
  const span = spanOfAll(required, read);
  const needsOne = required.length === 0 || shouldMatches(bool.minimum_should_match, optional.length) >= 1;
  // With `minimum_should_match: 0` some releases add a match_all beside the should clauses.
  const waived = bool.minimum_should_match != null && shouldMatches(bool.minimum_should_match, optional.length) < 1;
  return needsOne && !waived ? intersect(span, spanOfAny(optional, read)) : span;
}

export function shouldMatches(rule: Json | undefined, clauses: number): number {
  const percent =
    typeof rule === "string" && rule.trim().endsWith("%") ? toNumber(rule.trim().slice(0, -1)) : undefined;
  const amount = percent === undefined ? toInteger(rule) : Math.trunc((clauses * percent) / 100);
  if (amount === undefined) return 0;
  return (percent ?? amount) < 0 ? clauses + amount : amount;
}

export interface RangeEnds {
  lower: Json | undefined;
  upper: Json | undefined;
  includesLower: boolean;
  includesUpper: boolean;
}

/** Of several bounds on one side the last one wins, not the tightest. */
export function endsOf(range: JsonObject): RangeEnds {
  const ends: RangeEnds = { lower: undefined, upper: undefined, includesLower: true, includesUpper: true };
  for (const key of Object.keys(range)) {
    const value = range[key] ?? undefined;
    if (key === "gt" || key === "gte" || key === "from") ends.lower = value;
    if (key === "lt" || key === "lte" || key === "to") ends.upper = value;
    if (key === "gt" || key === "gte") ends.includesLower = key === "gte";
    if (key === "lt" || key === "lte") ends.includesUpper = key === "lte";
    if (key === "include_lower") ends.includesLower = toBoolean(value) ?? true;
    if (key === "include_upper") ends.includesUpper = toBoolean(value) ?? true;
  }
  return ends;
}

export function dateSpan(range: JsonObject, now: number): Span {
  const { lower, upper, includesLower, includesUpper } = endsOf(range);
  const zone = readZone(range.time_zone);
  const format = asString(range.format);
  const min = readDate(lower, { now, zone, format, roundUp: !includesLower, prefer: "earliest" });
  const max = readDate(upper, { now, zone, format, roundUp: includesUpper, prefer: "latest" });
  return { min: min ?? -Infinity, max: max === undefined ? Infinity : includesUpper ? max : max - 1 };
}

/** A numeric histogram also works on a date field, in milliseconds. */
export function numberSpan(range: JsonObject, now: number): Span {
  const { lower, upper } = endsOf(range);
  const [min, max] = [toNumber(lower), toNumber(upper)];
  const isDate =
    range.format !== undefined || (lower != null && min === undefined) || (upper != null && max === undefined);
  if (isDate) return dateSpan(range, now);
  // On a date that is mapped as `epoch_second`, the range is in seconds.
  const mayBeSeconds = max !== undefined && max >= 1e9 && max < 4e9 && (min ?? 0) >= 1e8;
  return { min: min ?? -Infinity, max: mayBeSeconds ? (max + 1) * SECOND : (max ?? Infinity) };
}
