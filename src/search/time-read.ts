import { isObject, type Json, type JsonObject } from "./json.ts";
import { toNumber } from "./numbers.ts";
import { type Search, spanOfSearch } from "./search.ts";
import { dateSpan, EVERYTHING, endsOf, NOTHING, type Span } from "./spans.ts";
import { mayHaveLowerTimeBound } from "./time-bound.ts";

/** With no format, a smaller number may be seconds or a year, which only the mapping tells. */
const SURELY_MILLISECONDS = 1e11;

/** Each end of a range takes a walk over the query. */
const MOST_RANGES = 20;

/**
 * How much time the search reads by its ranges on `field`, from `earliest` on. An open end counts up to now.
 * Infinity where it has no lower bound. A bound that cannot be read may leave nothing, and counts so.
 */
export function timeRead(search: Search, field: string, now: number, earliest = -Infinity): number {
  const ranges = new Map<JsonObject, Span>();
  const whole = spanOfSearch(search, (name, range) => {
    if (name !== field) return EVERYTHING;
    const span = spanOfRange(range, now);
    ranges.set(range, span);
    return span;
  });
  const [min, max] = [Math.max(whole.min, earliest), whole.max === Infinity ? now : whole.max];
  if (min >= max) return 0;
  const unread = min === -Infinity ? search : { ...search, body: emptied(search.body, ranges) as JsonObject };
  if (mayHaveLowerTimeBound(unread, field)) return 0;
  return min === -Infinity ? Infinity : withoutGaps(search, ranges, { min, max });
}

function spanOfRange(range: JsonObject, now: number): Span {
  const { lower, upper } = endsOf(range);
  const span = dateSpan(range, now);
  const isUnread = (end: Json | undefined, instant: number): boolean => {
    const number = range.format === undefined ? (toNumber(end) ?? 0) : 0;
    return end !== undefined && (!Number.isFinite(instant) || (number > 0 && number < SURELY_MILLISECONDS));
  };
  return isUnread(lower, span.min) || isUnread(upper, span.max) ? NOTHING : span;
}

/** A copy in which the ranges that were read bound nothing. */
function emptied(value: Json, ranges: ReadonlyMap<JsonObject, Span>): Json {
  if (Array.isArray(value)) return value.map((item) => emptied(item, ranges));
  if (!isObject(value)) return value;
  if (ranges.has(value)) return {};
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, emptied(inner ?? null, ranges)]));
}

/** A chart that compares today with the same day last year reads two days, and not the year between them. */
function withoutGaps(search: Search, ranges: ReadonlyMap<JsonObject, Span>, whole: Span): number {
  if (ranges.size < 2 || ranges.size > MOST_RANGES) return whole.max - whole.min;
  const isRead = (instant: number): boolean => {
    const { min, max } = spanOfSearch(search, (_, range) => {
      const span = ranges.get(range) ?? EVERYTHING;
      return span.min <= instant && instant <= span.max ? EVERYTHING : NOTHING;
    });
    return min <= max;
  };
  const ends = [...ranges.values()].flatMap(({ min, max }) => [min, max]);
  let [length, start] = [0, whole.min];
  for (const end of [...ends.filter((end) => end > whole.min && end < whole.max).sort((a, b) => a - b), whole.max]) {
    if (isRead((start + end) / 2)) length += end - start;
    start = end;
  }
  return length;
}
