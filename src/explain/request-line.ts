import type { Search } from "../search/search.ts";
import { splitTargets } from "../search/targets.ts";
import { type PastedHeaders, readHeaders } from "./headers.ts";
import { badRequest, unrendered } from "./keys.ts";

export const REQUEST_LINE = /^(?:GET|POST|PUT|DELETE|HEAD|PATCH)[ \t]+(?=\S)/i;

const KINDS = new Map<string, Search["kind"] | "several">([
  ["_search", "search"],
  ["_msearch", "several"],
  ["_async_search", "search"],
  ["_asynchronous_search", "search"],
  ["_fleet_search", "search"],
  ["_fleet_msearch", "several"],
  ["_count", "count"],
  ["_field_caps", "index-filter"],
  ["_terms_enum", "index-filter"],
  ["_query", "esql"],
  ["_query/async", "esql"],
  ["_sql", "sql"],
  ["_xpack/sql", "sql"],
  ["_eql/search", "eql"],
]);
const PREFIXES = ["_plugins", "_opendistro", "_fleet"];

/** With no scheme, a host is told from an index by a port, by being a variable, or by a domain before an index. */
const HOST =
  /^(?:https?:\/\/[^/]*|(?:localhost|[^/]*:\d+|\d+(?:\.\d+){3}|\$[^/]+|\{\{[^/]+)(?=\/)|[\w.-]+\.[a-z]+(?=\/[^_/][^/]*\/_))/i;
const GRAFANA_PROXY = /^\/?api\/datasources\/(?:proxy\/(?:uid\/)?[^/]+|(?:uid\/)?[^/]+\/resources)/;
const HTTP_HEADERS = /^(?:\r?\n[\w-]+: .*)+/;

export interface Address {
  /** Undefined where only the documents can tell. */
  kind: Search["kind"] | "several" | undefined;
  targets: readonly string[];
  params: ReadonlyMap<string, string>;
}

export const NO_ADDRESS: Address = { kind: undefined, targets: [], params: new Map() };

/** Of text that starts with a method. The body may start on the same line, or below HTTP's headers. */
export function splitRequestLine(text: string): { url: string; headers: PastedHeaders; bodyStart: number } {
  const line = /^.*/.exec(text)?.[0] ?? "";
  const [uncommented = ""] = line.split(/\s(?:#|\/\/)/, 1);
  const brace = uncommented.search(/\s\{(?!\{)|\{(?:\s*"|$)/);
  const hasBody = brace >= 0 && !/[?&;]source=$/.test(uncommented.slice(0, brace));
  const url = (hasBody ? uncommented.slice(0, brace) : uncommented).replace(REQUEST_LINE, "").trim();
  const headers = HTTP_HEADERS.exec(text.slice(line.length))?.[0] ?? "";
  return {
    url: url.replace(/\sHTTP\/[\d.]+$/, ""),
    headers: readHeaders(headers.split("\n")),
    bodyStart: hasBody ? brace : line.length + headers.length,
  };
}

export function readAddress(url: string): Address {
  const [path = "", ...query] = url.split("?");
  const params = new Map(new URLSearchParams(query.join("?").replaceAll(";", "&")));
  const isStray = ([name, value]: [string, string]) => !["q", "source"].includes(name) && /\s/.test(name + value);
  if (/\s/.test(path) || [...params].some(isStray)) throw badRequest("Only a JSON body may follow the path.");

  const local = path.replace(HOST, "").replace(GRAFANA_PROXY, "");
  // The console takes date math, as in <logs-{now/d}>, with its slash unescaped.
  const segments = local.match(/(?:<[^<>]*>|[^/])+/g) ?? [];
  const endpoint = segments.splice(KINDS.has(segments.slice(-2).join("/")) ? -2 : -1).join("/");
  const kind = KINDS.get(endpoint);
  if (endpoint === "template") throw unrendered();
  if (!kind) throw badRequest(`The path must end in one of ${[...KINDS.keys()].join(", ")}.`);
  if (endpoint === "_sql" && segments.length > 0) throw badRequest("OpenSearch's SQL is not inspected.");
  if (PREFIXES.includes(segments.at(-1) ?? "")) segments.pop();
  if (segments.length > 2) throw badRequest("The index cannot be told from this path. Start the path at the index.");
  return { kind, params, targets: splitTargets(segments[0] === undefined ? params.get("index") : decode(segments[0])) };
}

function decode(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    throw badRequest("The path holds a % that starts no escape.");
  }
}
