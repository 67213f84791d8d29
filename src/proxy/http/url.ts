import { unescape as percentDecode } from "node:querystring";

export type Params = ReadonlyMap<string, string>;
/** A parameter set to undefined is removed. */
export type ParamChanges = Map<string, string | undefined>;

const NO_PARAMS: Params = new Map();
const ORIGIN = /^[a-z][a-z\d+.-]*:\/\/[^/?]*/i;

/** A request target in absolute form names a host, which is never the caller's to choose. */
export function toOriginForm(target: string): string {
  if (target.startsWith("/")) return target;
  const rest = target.replace(ORIGIN, "");
  return rest.startsWith("/") ? rest : `/${rest}`;
}

export function pathOf(url: string): string {
  const mark = url.indexOf("?");
  return mark < 0 ? url : url.slice(0, mark);
}

/** Unlike `decodeURIComponent` it never throws: the engine is the one to refuse a bad escape. */
export const decodeSegment = (raw: string): string => (raw.includes("%") ? percentDecode(raw) : raw);

/** The engines end the query at `#`, and split it at `;` as well as `&`. */
function rawPairs(url: string): string[] {
  const [query = ""] = url.slice(pathOf(url).length + 1).split("#", 1);
  return query.split(/[&;]/).filter(Boolean);
}

function readPair(raw: string): [name: string, value: string] {
  const pair = raw.replace(/^=+/, "").replaceAll("+", " ");
  const equals = pair.indexOf("=");
  if (equals < 0) return [decodeSegment(pair), ""];
  return [decodeSegment(pair.slice(0, equals)), decodeSegment(pair.slice(equals + 1))];
}

export const readParams = (url: string): Params =>
  url.includes("?") ? new Map(rawPairs(url).map(readPair)) : NO_PARAMS;

export const without = (params: Params, ...names: string[]): Params =>
  new Map([...params].filter(([name]) => !names.includes(name)));

export function changedParams(before: Params, after: Params): ParamChanges {
  const changes: ParamChanges = new Map();
  for (const name of before === after ? [] : [...before.keys(), ...after.keys()]) {
    if (before.get(name) !== after.get(name)) changes.set(name, after.get(name));
  }
  return changes;
}

/** The other parameters keep their spelling. */
export function withParams(url: string, changes: ParamChanges): string {
  if (changes.size === 0) return url;
  const pairs = rawPairs(url).filter((raw) => !changes.has(readPair(raw)[0]));
  for (const [name, value] of changes) {
    if (value !== undefined) pairs.push(`${name}=${encodeURIComponent(value)}`);
  }
  return pairs.length > 0 ? `${pathOf(url)}?${pairs.join("&")}` : pathOf(url);
}
