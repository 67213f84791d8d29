import type { Engine } from "../search/engine.ts";
import { decodeSegment, pathOf } from "./url.ts";

export type Endpoint = "search" | "msearch";

interface Rule {
  endpoint: Endpoint;
  /** What follows the optional index. */
  suffix: string;
  methods: readonly string[];
  /** Also served as `/index/type/suffix` by engines with mapping types. */
  typed: boolean;
}

const RULES: readonly Rule[] = [
  { endpoint: "search", suffix: "/_search", methods: ["GET", "POST"], typed: true },
  { endpoint: "msearch", suffix: "/_msearch", methods: ["GET", "POST"], typed: true },
];

export interface Route {
  endpoint: Endpoint;
  /** The path's index expression, decoded. Even an empty one overrides `?index=`. */
  index: string | undefined;
  /** Where the raw path goes on after it. */
  indexEnd: number;
}

/** No index or type is named so, and the engines try their own routes first: `/_security/role/_search` is a role. */
const isApiName = (segment: string): boolean => /^_\w*$/.test(segment);

/** Matches as the engines' PathTrie does: on the raw path, where only trailing slashes are ignored. */
export function findRoute(method: string, url: string, engine: Engine): Route | undefined {
  const path = pathOf(url);
  let end = path.length;
  while (path[end - 1] === "/") end--;
  for (const { endpoint, suffix, methods, typed } of RULES) {
    if (!path.endsWith(suffix, end) || !methods.includes(method)) continue;
    const [, index, type, extra] = path.slice(0, end - suffix.length).split("/", 4);
    if (index === undefined) return { endpoint, index, indexEnd: 0 };
    if (extra !== undefined || (isApiName(index) && index !== "_all")) continue;
    if (type !== undefined && !(typed && engine.hasTypes && (type === "_doc" || !isApiName(type)))) continue;
    return { endpoint, index: decodeSegment(index), indexEnd: 1 + index.length };
  }
  return undefined;
}

export const withTargets = (url: string, route: Route, targets: readonly string[]): string =>
  `/${targets.map((target) => encodeURIComponent(target)).join()}${url.slice(route.indexEnd)}`;
