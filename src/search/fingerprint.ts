import { hash } from "node:crypto";
import { LRUCache } from "lru-cache";
import { isObject, type Json, type JsonObject } from "./json.ts";
import { isStatement, type Search } from "./search.ts";
import { isLiteral, type Language, tokensOf } from "./statements-tokens.ts";

/** Keys whose values say what a search is, rather than what it looks for. */
const STRUCTURAL = new Set(["field", "path"]);

/** Kibana moves between these as the time range changes. */
const INTERVALS = new Set(["fixed_interval", "calendar_interval"]);

/** What a fingerprint keeps of a key and its text. */
const entryOf = (key: string, text: string): string =>
  INTERVALS.has(key) ? "interval:" : `${key}:${STRUCTURAL.has(key) ? text : ""}`;

function shapeOf(value: Json | undefined): string {
  if (Array.isArray(value)) return `[${[...new Set(value.map(shapeOf))].sort().join("")}]`;
  if (!isObject(value)) return "";
  const entries = Object.entries(value).map(([key, inner]) =>
    typeof inner === "string" ? entryOf(key, inner) : `${key}:${shapeOf(inner)}`,
  );
  return `{${entries.sort().join()}}`;
}

/** All that decides a shape, in the order that it was written. The lengths keep a name from passing for structure. */
function skeletonOf(value: Json | undefined): string {
  if (typeof value !== "object" || value === null) return ".";
  let skeleton = "";
  if (Array.isArray(value)) {
    for (const item of value) skeleton += skeletonOf(item);
    return `[${skeleton}]`;
  }
  for (const key in value) {
    const inner = value[key];
    const entry = typeof inner === "string" ? entryOf(key, inner) : key;
    skeleton += `${entry.length} ${entry}${typeof inner === "string" ? '"' : skeletonOf(inner)}`;
  }
  return `{${skeleton}}`;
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

/** By skeleton, as sorting takes most of the time, and a panel writes its search in the same order each time. */
const known = new LRUCache<string, string>({
  maxSize: 2 ** 20,
  maxEntrySize: 2 ** 14,
  sizeCalculation: (_, skeleton) => 100 + skeleton.length,
});

/** The same for every refresh of a panel, whatever its time range, filter values and sizes. */
export function fingerprint(body: JsonObject, kind: Search["kind"] = "search"): string {
  if (isStatement(kind)) return digest(shapeOfStatement(body, kind));
  const skeleton = skeletonOf(body);
  let id = known.get(skeleton);
  if (id === undefined) {
    id = digest(shapeOf(body));
    known.set(skeleton, id);
  }
  return id;
}

const digest = (shape: string): string => hash("sha1", shape).slice(0, 12);
