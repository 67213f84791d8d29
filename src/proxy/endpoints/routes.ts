import type { Engine } from "../../search/engine.ts";
import { readMediaType } from "../../search/formats.ts";
import type { Language } from "../../search/statements-tokens.ts";
import { decodeSegment, pathOf } from "../http/url.ts";

export type EndpointName =
  | "search"
  | "async-search"
  | "msearch"
  | "template"
  | "msearch-template"
  | "count"
  | "index-filter"
  | "statement"
  | "plugin-statement"
  | "scroll"
  | "poll";

interface Rule {
  endpoint: EndpointName;
  /** What follows the optional index. */
  suffix: string;
  /** GET is served too, unless this is set. */
  onlyPost?: true;
  /** Also served as `/index/type/suffix` by engines with mapping types. */
  typed?: true;
  /** EQL needs an index before the suffix, and the other languages take none. */
  language?: Language;
}

const RULES: readonly Rule[] = [
  { endpoint: "search", suffix: "/_search", typed: true },
  { endpoint: "msearch", suffix: "/_msearch", typed: true },
  { endpoint: "async-search", suffix: "/_async_search", onlyPost: true },
  { endpoint: "async-search", suffix: "/_plugins/_asynchronous_search", onlyPost: true },
  { endpoint: "async-search", suffix: "/_opendistro/_asynchronous_search", onlyPost: true },
  { endpoint: "search", suffix: "/_fleet/_fleet_search" },
  { endpoint: "msearch", suffix: "/_fleet/_fleet_msearch" },
  { endpoint: "template", suffix: "/_search/template", typed: true },
  { endpoint: "msearch-template", suffix: "/_msearch/template", typed: true },
  { endpoint: "count", suffix: "/_count", typed: true },
  { endpoint: "index-filter", suffix: "/_field_caps" },
  { endpoint: "index-filter", suffix: "/_terms_enum" },
  { endpoint: "statement", suffix: "/_query", onlyPost: true, language: "esql" },
  { endpoint: "statement", suffix: "/_query/async", onlyPost: true, language: "esql" },
  { endpoint: "statement", suffix: "/_sql", language: "sql" },
  { endpoint: "statement", suffix: "/_xpack/sql", language: "sql" },
  { endpoint: "statement", suffix: "/_eql/search", language: "eql" },
  // PPL has pipes as ES|QL does, which is all that its fingerprint needs.
  ...["/_plugins", "/_opendistro"].flatMap((prefix): Rule[] => [
    { endpoint: "plugin-statement", suffix: `${prefix}/_sql`, onlyPost: true, language: "sql" },
    { endpoint: "plugin-statement", suffix: `${prefix}/_ppl`, onlyPost: true, language: "esql" },
  ]),
];

const SCROLL = /^\/_search\/scroll(?:\/[^/]*)?\/*$/;

export interface Route {
  endpoint: EndpointName;
  /** The path's index expression, decoded. Even an empty one overrides `?index=`. */
  index: string | undefined;
  /** Where the raw path goes on after it. */
  indexEnd: number;
  language?: Language | undefined;
}

const INDEX_AND_TYPE = /^(?:\/([^/]*)(?:\/([^/]*))?)?$/;

/** No index is named so, and the engines try their own routes first: `/_security/role/_search` is a role. */
const isApiName = (segment: string): boolean => /^_\w*$/.test(segment);

/** Matches as the engines' PathTrie does: on the raw path, where only trailing slashes are ignored. */
export function findRoute(method: string, url: string, engine: Engine, accept?: string): Route | undefined {
  if (method !== "POST" && method !== "GET") return undefined;
  const path = pathOf(url);
  if (SCROLL.test(path)) return { endpoint: "scroll", index: undefined, indexEnd: 0 };
  let end = path.length;
  while (path[end - 1] === "/") end--;
  for (const { endpoint, suffix, onlyPost, typed, language } of RULES) {
    if (!path.endsWith(suffix, end) || (onlyPost && method !== "POST")) continue;
    const before = INDEX_AND_TYPE.exec(path.slice(0, end - suffix.length));
    if (!before) continue;
    const { 1: index, 2: type } = before;
    if (language && (language === "eql") === (index === undefined)) continue;
    if (index === undefined) return { endpoint, index, indexEnd: 0, language };
    if (isApiName(index) && index !== "_all") continue;
    if (type !== undefined && !(typed && isType(type, engine, accept))) continue;
    return { endpoint, index: decodeSegment(index), indexEnd: 1 + index.length, language };
  }
  return undefined;
}

/** `POST /i/_create/_search` searches where there are types, and writes a document where there are none. */
function isType(segment: string, { name, major, hasTypes }: Engine, accept: string | undefined): boolean {
  if (name === "unknown") return !isApiName(segment);
  return hasTypes || (name === "elasticsearch" && major === 8 && readMediaType(accept)?.compatibleWith === "7");
}

export const withTargets = (url: string, route: Route, targets: readonly string[]): string =>
  `/${targets.map((target) => encodeURIComponent(target)).join()}${url.slice(route.indexEnd)}`;

const POLL =
  /^\/(?:_async_search(?:\/status)?|_(?:plugins|opendistro)\/_asynchronous_search|_(?:query|sql)\/async|_eql\/search)\/([^/]+)\/*$/;
/** It answers with what an ES|QL statement has found so far. */
const STOP = /^\/_query\/async\/([^/]+)\/stop\/*$/;

export const POLL_ROUTE: Route = { endpoint: "poll", index: undefined, indexEnd: 0 };

/** Of the asynchronous search whose result this request fetches or deletes. */
export function polledId(method: string, url: string): string | undefined {
  const route = method === "GET" || method === "DELETE" ? POLL : method === "POST" ? STOP : undefined;
  const id = route?.exec(pathOf(url))?.[1];
  return id && decodeSegment(id);
}

export const isOpenSearchForm = (url: string): boolean => pathOf(url).includes("/_asynchronous_search");

export const isStatusPoll = (url: string): boolean => url.startsWith("/_async_search/status/");

/** How one asynchronous search is looked at and cancelled. */
export interface AsyncPaths {
  result: string;
  status?: string | undefined;
  deletion: string;
  /** OpenSearch may forget a result once it has been fetched, so the guard must not be the one to fetch it. */
  outlastsFetch: boolean;
}

export function asyncPathsOf({ route, url }: { route: Route; url: string }, id: string): AsyncPaths {
  const endpoint = pathOf(url).slice(route.indexEnd).replace(/\/+$/, "");
  const [base, name] = [route.language === "sql" ? "/_sql/async" : endpoint, encodeURIComponent(id)];
  const outlastsFetch = !isOpenSearchForm(url);
  return {
    result: `${base}/${name}`,
    status: outlastsFetch && route.language !== "esql" ? `${base}/status/${name}` : undefined,
    deletion: route.language === "sql" ? `${base}/delete/${name}` : `${base}/${name}`,
    outlastsFetch,
  };
}

/** SQL and EQL become asynchronous by a setting in the body, so any of their replies may hold an id. */
export const mayBeAsync = ({ route: { endpoint, language }, url }: { route: Route; url: string }): boolean =>
  endpoint === "async-search" || (endpoint === "statement" && (language !== "esql" || pathOf(url).includes("/async")));
