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

function structureOf(value: Json | undefined): string {
  if (Array.isArray(value)) return `[${[...new Set(value.map(structureOf))].sort().join("")}]`;
  if (!isObject(value)) return "";
  const entries = Object.keys(value).map((key) => {
    const inner = value[key];
    return typeof inner === "string" ? entryOf(key, inner) : `${key}:${structureOf(inner)}`;
  });
  return `{${entries.sort().join()}}`;
}

/** All that decides a structure, in the order that it was written: names as strings, and structure as numbers. */
type Skeleton = (string | number)[];
const [VALUE, TEXT, LIST, OBJECT, END] = [1, 2, 3, 4, 5];

function skeletonOf(value: Json | undefined, skeleton: Skeleton): Skeleton {
  if (typeof value !== "object" || value === null) {
    skeleton.push(VALUE);
    return skeleton;
  }
  if (Array.isArray(value)) {
    skeleton.push(LIST);
    for (const item of value) skeletonOf(item, skeleton);
  } else {
    skeleton.push(OBJECT);
    for (const key in value) {
      const inner = value[key];
      skeleton.push(key);
      if (typeof inner === "string") skeleton.push(STRUCTURAL.has(key) ? inner : TEXT);
      else skeletonOf(inner, skeleton);
    }
  }
  skeleton.push(END);
  return skeleton;
}

/** Quick, and only a hint: skeletons that share one take each other's place. */
function slotOf(skeleton: Skeleton): number {
  let slot = 0;
  for (const part of skeleton) {
    const code = typeof part === "number" ? part : part.length ^ (part.charCodeAt(part.length - 1) << 5);
    slot = (slot * 31 + code) & 0x3fffffff;
  }
  return slot;
}

/** The start of a statement is enough to tell it from others. */
const LONGEST_STATEMENT = 20_000;

/** As in `30 minutes`. */
const UNIT = /^(?:(?:millisecond|second|minute|hour|day|week|month|quarter|year)s?|ms|sec|min|mo|yr|[smhdwqy])$/i;

/** Its words and signs. A comma or a minus would tell how many values there are, or of what sign. */
function structureOfStatement({ query, filter }: JsonObject, language: Language): string {
  let structure = `${language}${structureOf(filter)}`;
  let followsValue = false;
  for (const token of tokensOf(typeof query === "string" ? query.slice(0, LONGEST_STATEMENT) : "", language)) {
    const isUnit = followsValue && UNIT.test(token);
    followsValue = isLiteral(token, language);
    if (!followsValue && !isUnit && token !== "," && token !== "-") structure += ` ${token}`;
  }
  return structure;
}

/** Sorting takes most of the time, and a panel writes its search in the same order each time. */
const known = new LRUCache<number, { skeleton: Skeleton; id: string }>({
  maxSize: 2 ** 20,
  maxEntrySize: 2 ** 16,
  sizeCalculation: ({ skeleton }) =>
    skeleton.reduce<number>((bytes, part) => bytes + 16 + (typeof part === "string" ? part.length : 0), 100),
});

/** A body that is too large for that cache takes seconds at worst, and is asked for several times. */
const ofLarge = new WeakMap<JsonObject, string>();

/** The same for every refresh of a panel, whatever its time range, filter values and sizes. */
export function fingerprint(body: JsonObject, kind: Search["kind"] = "search"): string {
  if (isStatement(kind)) return digest(structureOfStatement(body, kind));
  const taken = ofLarge.get(body);
  if (taken) return taken;
  const skeleton = skeletonOf(body, []);
  const slot = slotOf(skeleton);
  const last = known.get(slot);
  if (last?.skeleton.length === skeleton.length && last.skeleton.every((part, at) => part === skeleton[at]))
    return last.id;
  const id = digest(structureOf(body));
  if (!known.set(slot, { skeleton, id }).has(slot)) ofLarge.set(body, id);
  return id;
}

export const digest = (structure: string): string => hash("sha1", structure).slice(0, 12);
