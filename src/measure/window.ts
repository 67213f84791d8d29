import type { JsonObject } from "../search/json.ts";
import { type Search, spanOfSearch } from "../search/search.ts";
import { dateSpan, EVERYTHING, endsOf, type Span } from "../search/spans.ts";

/** Any smaller number is more likely a size, an id or a year, and those do not slide. */
const YEAR_2001 = 1e12;

/** The time range of a search. One with no end reaches to the time of asking. */
export interface Window extends Span {
  field: string;
  isOpen: boolean;
  /** The object in the search's body that holds its ends. */
  clause: JsonObject;
}

/** Undefined unless the query has one range of instants, and every match lies in it. */
export function windowOf(search: Search, now: number): Window | undefined {
  const found: Window[] = [];
  const whole = spanOfSearch(search, (field, clause) => {
    const { min, max } = dateSpan(clause, now);
    const isOpen = endsOf(clause).upper === undefined;
    if (min < YEAR_2001 || (max === Infinity && !isOpen)) return EVERYTHING;
    found.push({ field, clause, min, max: isOpen ? Math.max(min, now) : max, isOpen });
    return { min, max };
  });
  return found.length === 1 && whole.min > -Infinity ? found[0] : undefined;
}
