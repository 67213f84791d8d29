import { asList, asObject, isObject, type Json, type JsonObject, stringify } from "./json.ts";
import { isStatement, queryKey, type Search } from "./search.ts";
import { endsOf, shouldMatches } from "./spans.ts";
import { DATE_IN_TEXT, mayStatementBound, type TimeInText } from "./statements-time.ts";

/** How to tell the time field. */
interface Time extends TimeInText {
  isRange(name: string, range: JsonObject, end: Json): boolean;
}

const looksLikeDate = (value: Json): boolean => typeof value === "string" && /^(?:now|\d{4}-\d\d)/.test(value);

const ANY_TIME: Time = {
  isField: (name) => /timestamp$/i.test(name),
  isRange: (name, range, end) => ANY_TIME.isField(name) || "format" in range || looksLikeDate(end),
  mention: /timestamp/i,
  value: /\b(?:(?:now|today|curdate|to_dt|date_\w+) ?\(|current_(?:date|timestamp)\b|(?:to_)?datetime\b|\d{4}-\d\d)/i,
};

const timeIn = (field: string): Time => ({
  isField: (name) => name === field,
  isRange: (name) => name === field,
  mention: new RegExp(`(?<![\\w@])${field.replace(/\W/g, "\\$&")}(?!\\w)`),
});

/**
 * Whether the search may keep old documents out by `field`, or else by anything that looks like a time.
 * True where that cannot be told, as narrowing such a search could hide all that it asks for.
 */
export function mayHaveLowerTimeBound(search: Search, field?: string): boolean {
  const { kind, body, params } = search;
  const time = field === undefined ? ANY_TIME : timeIn(field);
  if (isStatement(kind)) return mayBound(body.filter, time, false) || mayStatementBound(body, kind, time);
  const query = params.has("q")
    ? { query_string: { query: params.get("q"), default_field: params.get("df") } }
    : body[queryKey(search)];
  const sources = [query, body.knn, body.sub_searches, body.retriever].flatMap(asList);
  return mayBoundAll(sources, time, false) || mayBound(body.post_filter, time, false);
}

const mayBoundAll = (queries: Json[], time: Time, isNegated: boolean): boolean =>
  queries.length > 0 && queries.every((query) => mayBound(query, time, isNegated));

/** Looks into every kind of query, known or not: plugins bring their own, with a `filter` somewhere inside. */
function mayBound(value: Json | undefined, time: Time, isNegated: boolean): boolean {
  if (Array.isArray(value)) return value.some((item) => mayBound(item, time, isNegated));
  return isObject(value) && Object.keys(value).some((key) => mayBoundUnder(key, value[key] ?? null, time, isNegated));
}

function mayBoundUnder(key: string, value: Json, time: Time, isNegated: boolean): boolean {
  if (time.isField(key)) return true;
  const options = asObject(value);
  switch (key) {
    case "bool":
      return mayBoolBound(options, time, isNegated);
    case "range":
      return Object.keys(options).some((name) => isLowerBound(name, asObject(options[name]), time, isNegated));
    case "queries":
    case "retrievers":
      return isNegated ? mayBound(value, time, true) : mayBoundAll(asList(value), time, false);
    case "function_score":
    case "script_score":
      return mayBound(options.query, time, isNegated);
    case "boosting":
      return mayBound(options.positive, time, isNegated);
    case "query_string":
    case "simple_query_string":
    case "multi_match":
    case "kql":
      return mentions(value, time) || DATE_IN_TEXT.test(String(options.query));
    case "script":
      return mentions(value, time) || asObject(options.script).id !== undefined;
    case "wrapper":
    case "agentic":
      return isObject(value);
    // These order or present the hits, and choose none.
    case "sort":
    case "inner_hits":
      return false;
    default:
      return mayBound(value, time, isNegated);
  }
}

const mentions = (value: Json, { mention }: Time): boolean => mention.test(stringify(value).replaceAll("\\", ""));

function isLowerBound(name: string, range: JsonObject, time: Time, isNegated: boolean): boolean {
  const { lower, upper } = endsOf(range);
  const end = isNegated ? (lower === undefined ? upper : undefined) : lower;
  return end !== undefined && time.isRange(name, range, end);
}

function mayBoolBound(bool: JsonObject, time: Time, isNegated: boolean): boolean {
  const [required, optional] = [[bool.must, bool.filter].flatMap(asList), asList(bool.should)];
  if (mayBound(required, time, isNegated)) return true;
  if (mayBound(bool.must_not ?? bool.mustNot, time, !isNegated)) return true;
  const bounded = optional.filter((clause) => mayBound(clause, time, isNegated)).length;
  if (bounded === 0 || isNegated) return bounded > 0;
  const needed = Math.max(required.length === 0 ? 1 : 0, shouldMatches(bool.minimum_should_match, optional.length));
  return optional.length - bounded < needed;
}
