import type { Extent } from "./edits.ts";
import { GuardError } from "./errors.ts";
import { asList, type JsonObject } from "./json.ts";
import { LIMITS } from "./limits.ts";
import { splitTargets } from "./targets.ts";
import { formatCount } from "./units.ts";

/** Two lines, without their newlines. */
export interface Frame {
  header: Extent;
  body: Extent;
}

const NEWLINE = 0x0a;

export const tooManySearches = (): GuardError =>
  new GuardError("too-many-searches", `An _msearch may hold ${formatCount(LIMITS.searches)} searches.`);

/**
 * Pairs lines as the engines do: a blank line is a line, and a last header with no body is dropped.
 * Engines differ on a newline at the very start. Where the engine is not known, the number of lines decides.
 */
export function frameSearches(bytes: Buffer, leadingNewline: "skipped" | "header" | "unknown"): Frame[] {
  if (bytes.at(-1) !== NEWLINE) throw new GuardError("unreadable", "An _msearch body must end with a newline.");
  const lines: Extent[] = [];
  for (let start = 0; start < bytes.length; ) {
    const end = bytes.indexOf(NEWLINE, start);
    if (lines.push({ start, end }) > 2 * LIMITS.searches + 1) throw tooManySearches();
    start = end + 1;
  }
  const filled = lines.findLastIndex(({ start, end }) => end > start) + 1;
  const skips = leadingNewline === "unknown" ? filled % 2 === 1 : leadingNewline === "skipped";
  const frames: Frame[] = [];
  for (let at = bytes[0] === NEWLINE && skips ? 1 : 0; ; at += 2) {
    const [header, body] = [lines[at], lines[at + 1]];
    if (!header || !body) return frames;
    frames.push({ header, body });
  }
}

/** Of `index` and `indices`, the engines take `index`, in whichever order they come. */
export const targetsKey = (header: JsonObject): "index" | "indices" =>
  header.index === undefined && header.indices !== undefined ? "indices" : "index";

export function targetsOfItem(header: JsonObject, fromUrl: readonly string[]): readonly string[] {
  const given = header[targetsKey(header)];
  if (given === undefined) return fromUrl;
  return asList(given).flatMap((name) => splitTargets(String(name)));
}

/** The other spelling of a header's key. */
export const camelCase = (name: string): string => name.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());

const ITEM_PARAMS = new Map(
  [
    "routing",
    "preference",
    "expand_wildcards",
    "ignore_unavailable",
    "allow_no_indices",
    "ignore_throttled",
    "search_type",
    "request_cache",
    "allow_partial_search_results",
    "ccs_minimize_roundtrips",
    "cancel_after_time_interval",
    "project_routing",
  ].flatMap((name) => [
    [name, name],
    [camelCase(name), name],
  ]),
);

/** The header's keys, as URL parameters. One that is not known gets a name that no parameter has. */
export function paramsOfItem(header: JsonObject, fromUrl: ReadonlyMap<string, string>): ReadonlyMap<string, string> {
  const params = new Map(fromUrl);
  // `_msearch` refuses `q`; it must not hide an item's query.
  params.delete("q");
  for (const key of Object.keys(header)) {
    if (key === "index" || key === "indices" || header[key] === null) continue;
    const name = ITEM_PARAMS.get(key);
    params.set(name ?? `header.${key}`, name ? asList(header[key]).join() : "");
  }
  return params;
}
