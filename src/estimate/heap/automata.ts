import { asList, asObject, asString, isObject, type Json, type JsonObject } from "../../search/json.ts";
import type { Search } from "../../search/search.ts";

// Lucene compiles each pattern to a table of states by byte classes, at 4 bytes a cell. No circuit breaker sees it.

/** The engines refuse a pattern that needs more, by `max_determinized_states`. */
const MOST_STATES = 10_000;
/** In a state that takes any character, the lengths of UTF-8 add this many more, and as many classes of bytes. */
const [STATES_PER_ANY, CLASSES_OF_ANY] = [8, 16];
const BYTES_PER_STATE = 100;
/** After a `*`, each state also has ways back, for a match that begins anew. */
const AFTER_STAR = 2.5;
/** A shorter search holds no more than a few megabytes of patterns, unless it repeats a part by number. */
export const HARMLESS_LENGTH = 2000;
const REPETITION = /\{(\d{1,9})(?:,(\d{0,9}))?\}/g;
const WORDS = /\/(?:[^/\\]|\\.){1,5000}\/|"[^"]*"|(?:[^\s()"\\:]|\\.)+/g;

/** Neighbouring letters share their bounds, so the classes are counted by where they begin. */
function classesOf(pattern: string): number {
  const bounds = new Set<number>();
  for (let at = 0; at < pattern.length; at++) bounds.add(pattern.charCodeAt(at)).add(pattern.charCodeAt(at) + 1);
  return Math.min(256, bounds.size + CLASSES_OF_ANY);
}

/** `open` of its `length` states take any character. */
function tableBytes(pattern: string, length: number, open: number): number {
  const states = Math.min(MOST_STATES, length) + (STATES_PER_ANY - 1) * Math.min(MOST_STATES, open);
  return states * (4 * classesOf(pattern) + BYTES_PER_STATE);
}

/** `*` and 400 letters and digits take 2.4 MB. With the `*` at the end, they take 0.1 MB. */
function wildcardBytes(pattern: string): number {
  const star = pattern.indexOf("*");
  const before = star < 0 ? pattern : pattern.slice(0, star);
  return tableBytes(
    pattern,
    pattern.length,
    before.split("?").length - 1 + AFTER_STAR * (pattern.length - before.length),
  );
}

function regexpBytes(pattern: string): number {
  let [length, open] = [pattern.length, 0];
  for (const { 1: least, 2: most, index } of pattern.matchAll(REPETITION)) {
    const count = Number(most || least);
    length += count;
    if (pattern[index - 1] === ".") open += count;
  }
  const star = pattern.search(/\.[*+]/);
  return tableBytes(pattern, length, open + (star < 0 ? 0 : AFTER_STAR * (pattern.length - star)));
}

const prefixBytes = (pattern: string): number => tableBytes(pattern, pattern.length, 0);

const CLAUSES: ReadonlyMap<string, (pattern: string) => number> = new Map([
  ["wildcard", wildcardBytes],
  ["regexp", regexpBytes],
  ["prefix", prefixBytes],
]);

function queryStringBytes(text: string, fields: number, hasRegexps: boolean): number {
  let bytes = 0;
  for (const { 0: word, index } of text.matchAll(WORDS)) {
    const copies = text[index - 1] === ":" ? 1 : fields;
    if (hasRegexps && word.length > 2 && word.startsWith("/") && word.endsWith("/"))
      bytes += copies * regexpBytes(word);
    else if (!word.startsWith('"') && /[*?]/.test(word))
      bytes += copies * (hasRegexps ? wildcardBytes : prefixBytes)(word);
  }
  return bytes;
}

function clauseBytes(type: string, clause: JsonObject): number {
  if (typeof clause.query === "string" && (type === "query_string" || type === "simple_query_string"))
    return queryStringBytes(clause.query, Math.max(1, asList(clause.fields).length), type === "query_string");
  const [weigh, [given]] = [CLAUSES.get(type), Object.values(clause)];
  const pattern = weigh && asString(isObject(given) ? (given.value ?? given.wildcard) : given);
  return weigh && pattern !== undefined ? weigh(pattern) : bytesIn(clause);
}

function bytesIn(value: Json | undefined): number {
  if (Array.isArray(value)) return value.reduce<number>((sum, item) => sum + bytesIn(item), 0);
  let bytes = 0;
  for (const [key, inner] of Object.entries(asObject(value)))
    bytes += isObject(inner) ? clauseBytes(key, inner) : typeof inner === "object" ? bytesIn(inner) : 0;
  return bytes;
}

/** What one shard holds for the wildcards, prefixes and regular expressions of a search, wherever they stand. */
export function automataBytes({ text, body, params }: Search): number {
  const q = params.get("q");
  const inUrl = q === undefined ? 0 : queryStringBytes(q, 1, true);
  if (text.length < HARMLESS_LENGTH && !/\{\d/.test(text)) return inUrl;
  return /"(?:wildcard|regexp|prefix|(?:simple_)?query_string)"/.test(text) ? inUrl + bytesIn(body) : inUrl;
}
