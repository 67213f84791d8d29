import { asObject, asString, isObject, type Json, type JsonObject } from "../../search/json.ts";
import { type Search, spanOfSearch } from "../../search/search.ts";
import { dateSpan, EVERYTHING, endsOf, numberSpan, type RangeReader, spanOfQuery } from "../../search/spans.ts";
import { widthOf } from "./keys.ts";
import { rangesAsQueries } from "./scope.ts";
import type { Aggregation } from "./tree.ts";

export interface UnreadRange {
  place: "range" | "hard_bounds";
  cause: "number" | "no-format" | "date";
}

/** Finds a range that fails to bound the histogram at the end of `path` because an end of it cannot be read. */
export function unreadRangeOf(path: readonly Aggregation[], search: Search, now: number): UnreadRange | undefined {
  const node = path.at(-1);
  if (node?.shape.kind !== "histogram" || widthOf(node.shape.span) < Infinity) return undefined;
  const { isDate } = node.shape;

  function causeIn(range: JsonObject): UnreadRange["cause"] | undefined {
    const { lower, upper } = endsOf(range);
    const { min, max } = isDate ? dateSpan(range, now) : numberSpan(range, now);
    const end = (min === -Infinity ? lower : undefined) ?? (max === Infinity ? upper : undefined);
    if (end === undefined) return undefined;
    if (!isDate) return "number";
    return range.format === undefined && !/^now|^\d{4}-\d\d-\d\d(?:$|[T|])/.test(asString(end) ?? "")
      ? "no-format"
      : "date";
  }

  let cause: UnreadRange["cause"] | undefined;
  const { field, script, hard_bounds, format, time_zone } = node.params;
  const read: RangeReader = (name, range) => {
    if (name === field && script === undefined) cause ??= causeIn(range);
    return EVERYTHING;
  };
  spanOfSearch(search, read);
  for (const query of path.flatMap(queriesOf)) spanOfQuery(query, read);
  if (cause) return { place: "range", cause };
  if (isObject(hard_bounds)) cause = causeIn({ gte: hard_bounds.min, lte: hard_bounds.max, format, time_zone });
  return cause && { place: "hard_bounds", cause };
}

function queriesOf({ type, params }: Aggregation): (Json | undefined)[] {
  if (type === "filter") return [params];
  if (type === "filters")
    return Array.isArray(params.filters) ? params.filters : Object.values(asObject(params.filters));
  return type === "range" || type === "date_range" ? rangesAsQueries(params) : [];
}
