import { readDate } from "../search/dates.ts";
import { asString, isObject, type Json, type JsonObject } from "../search/json.ts";
import { readZone } from "../search/zones.ts";
import { giveUp } from "./job.ts";

// Each piece would read `now` for itself. So it becomes one date, and the engine still does the date math after it.

const MATH = String.raw`(?:[+-]\d*[yMwdhHms]|\\?/[yMwdhHms])`;
const RELATIVE = new RegExp(`^now${MATH}*$`);
const WITH_MATH = new RegExp(`\\bnow${MATH}`);
const RANGE_IN_TEXT = /([\w.@*\\-]*)\s*:?\s*(?:[[{][^[\]{}]{0,200}[\]}]|[<>]=?[^\s()]+)/g;
const NOW_IN_RANGE = new RegExp(String.raw`(?<=[[{\s<>="])now(?=${MATH}*(?:[\s\]}"]|$))`, "g");
/** On a keyword, a bare `now` is a word, and only the mapping would tell. */
const NAMES_A_DATE = /time|date|_at$|^@/i;
const ISO_FORMAT = "strict_date_optional_time";

const RANGE_ENDS = ["gt", "gte", "lt", "lte", "from", "to"];
const DECAYS = ["gauss", "exp", "linear"];
/** These hold the caller's own data. */
const OPAQUE = ["meta", "script", "params"];

const isRelative = (value: Json | undefined): value is string => typeof value === "string" && RELATIVE.test(value);

/** A mapping whose format refuses this fails the piece, so it is never misread. */
const anchorOf = (now: number): string => `${new Date(now).toISOString()}||`;

const mapValues = (object: JsonObject, change: (value: Json, key: string) => Json | undefined): JsonObject =>
  Object.fromEntries(
    Object.entries(object).map(([key, value]) => [key, value === undefined ? value : change(value, key)]),
  );

/** A part of a search, with the same `now` in every piece. Throws `Unsplittable` where one cannot be replaced. */
export function withOneNow(value: Json, now: number, field = ""): Json {
  if (Array.isArray(value)) return value.map((item) => withOneNow(item, now, field));
  if (!isObject(value)) return isRelative(value) && (value !== "now" || NAMES_A_DATE.test(field)) ? giveUp() : value;
  return mapValues(value, (inner, key) => {
    if (OPAQUE.includes(key) && isObject(inner) && !isClause(inner)) return inner;
    if (key === "wrapper" && isObject(inner) && typeof inner.query === "string") giveUp();
    if (key === "origin" && isRelative(inner)) return inner.replace("now", anchorOf(now));
    if (!isObject(inner)) return withOneNow(inner, now, key === "value" || key === "query" ? field : key);
    if (key === "query_string" && typeof inner.query === "string")
      return { ...inner, query: textWithOneNow(inner.query, now) };
    if (Array.isArray(inner.ranges) && (key === "date_range" || key === "range"))
      return rangesWithOneNow(inner, inner.ranges, now);
    if (key === "range" && Object.values(inner).every(hasEnds))
      return mapValues(inner, (ends, name) => rangeWithOneNow(ends as JsonObject, name, now));
    if (key === "extended_bounds" || key === "hard_bounds") return boundsWithOneNow(inner, value, now);
    // On a date, the origin of a decay is `now` unless it is given.
    if (
      DECAYS.includes(key) &&
      Object.values(inner).some((curve) => isObject(curve) && curve.scale && curve.origin === undefined)
    )
      giveUp();
    return withOneNow(inner, now, key);
  });
}

/** An aggregation may have one of the opaque names too. */
const isClause = (object: JsonObject): boolean =>
  Object.entries(object).some(
    ([key, value]) => isObject(value) && /^(?:aggs|aggregations|date_\w+|filters?|range)$/.test(key),
  );

const hasEnds = (value: Json | undefined): boolean =>
  isObject(value) && RANGE_ENDS.some((end) => value[end] !== undefined);

const anchored = (ends: JsonObject, now: number): JsonObject =>
  mapValues(ends, (end, key) =>
    RANGE_ENDS.includes(key) && isRelative(end) ? end.replace("now", anchorOf(now)) : end,
  );

function rangeWithOneNow(range: JsonObject, field: string, now: number): JsonObject {
  const ends = RANGE_ENDS.map((end) => range[end]).filter((end) => end !== undefined && end !== null);
  if (!ends.some(isRelative)) return range;
  const isDate =
    ends.some((end) => isRelative(end) && end !== "now") || NAMES_A_DATE.test(field) || range.format || range.time_zone;
  const format = asString(range.format);
  // Another end may be in the mapping's format, which a `format` would replace.
  const readable = format ? `${format}||${ISO_FORMAT}` : ends.every(isRelative) ? ISO_FORMAT : undefined;
  return isDate ? { ...anchored(range, now), format: readable } : giveUp();
}

/** Keys are written in the first of several formats, so they stay as they were. */
function rangesWithOneNow(params: JsonObject, given: Json[], now: number): JsonObject {
  const ranges = given.map((range) => (isObject(range) ? anchored(range, now) : range));
  if (isRelative(params.missing)) giveUp();
  const isChanged = JSON.stringify(ranges) !== JSON.stringify(given);
  return { ...params, ranges, format: isChanged && params.format ? `${params.format}||${ISO_FORMAT}` : params.format };
}

/** A number is in milliseconds here, whatever the format. */
const boundsWithOneNow = (bounds: JsonObject, { time_zone }: JsonObject, now: number): JsonObject =>
  mapValues(bounds, (end) =>
    isRelative(end) ? (readDate(end, { now, zone: readZone(time_zone), prefer: "earliest" }) ?? giveUp()) : end,
  );

/** For the syntax of `query_string` and `?q=`. */
export function textWithOneNow(text: string, now: number): string {
  if (!/\bnow\b/.test(text)) return text;
  if (text.length > 10_000) giveUp();
  const changed = text.replace(RANGE_IN_TEXT, (range, field: string, at: number) => {
    const isInPhrase = (text.slice(0, at).match(/(?<!\\)"/g)?.length ?? 0) % 2 === 1;
    if (isInPhrase || range.search(NOW_IN_RANGE) < 0) return range;
    if (!WITH_MATH.test(range) && !NAMES_A_DATE.test(field)) giveUp();
    // Outside brackets, a colon would end a field's name.
    return range.replace(NOW_IN_RANGE, /[\]}]$/.test(range) ? anchorOf(now) : anchorOf(now).replaceAll(":", "\\:"));
  });
  return WITH_MATH.test(changed) ? giveUp() : changed;
}
