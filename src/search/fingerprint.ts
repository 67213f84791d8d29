import { hash } from "node:crypto";
import { isObject, type Json, type JsonObject } from "./json.ts";
import { isStatement, type Search } from "./search.ts";
import { isLiteral, type Language, tokensOf } from "./statements-tokens.ts";

/** Keys whose values say what a search is, rather than what it looks for. */
const STRUCTURAL = new Set(["field", "path"]);

/** Kibana moves between these as the time range changes. */
const INTERVALS = new Set(["fixed_interval", "calendar_interval"]);

function shapeOf(value: Json | undefined): string {
  if (Array.isArray(value)) return `[${[...new Set(value.map(shapeOf))].sort().join("")}]`;
  if (!isObject(value)) return "";
  const entries = Object.keys(value).map((key) => {
    const inner = value[key];
    if (typeof inner !== "string") return `${key}:${shapeOf(inner)}`;
    return INTERVALS.has(key) ? "interval:" : `${key}:${STRUCTURAL.has(key) ? inner : ""}`;
  });
  return `{${entries.sort().join()}}`;
}

/** The start of a statement is enough to tell it from others. */
const LONGEST_SHAPE = 20_000;

/** As in `30 minutes`. */
const UNIT = /^(?:(?:millisecond|second|minute|hour|day|week|month|quarter|year)s?|ms|sec|min|mo|yr|[smhdwqy])$/i;

/** Its words and signs. A comma or a minus would tell how many values there are, or of what sign. */
function shapeOfStatement({ query, filter }: JsonObject, language: Language): string {
  let shape = `${language}${shapeOf(filter)}`;
  let followsValue = false;
  for (const token of tokensOf(typeof query === "string" ? query.slice(0, LONGEST_SHAPE) : "", language)) {
    const isUnit = followsValue && UNIT.test(token);
    followsValue = isLiteral(token, language);
    if (!followsValue && !isUnit && token !== "," && token !== "-") shape += ` ${token}`;
  }
  return shape;
}

/** The block list, admission and the log each ask for it. */
const known = new WeakMap<JsonObject, string>();

/** The same for every refresh of a panel, whatever its time range, filter values and sizes. */
export function fingerprint(body: JsonObject, kind: Search["kind"] = "search"): string {
  if (isStatement(kind)) return digest(shapeOfStatement(body, kind));
  const id = known.get(body) ?? digest(shapeOf(body));
  known.set(body, id);
  return id;
}

const digest = (shape: string): string => hash("sha1", shape).slice(0, 12);
