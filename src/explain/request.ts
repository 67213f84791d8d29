import { GuardError } from "../search/errors.ts";
import type { JsonObject } from "../search/json.ts";
import { LIMITS } from "../search/limits.ts";
import { paramsOfItem, targetsOfItem, tooManySearches } from "../search/msearch.ts";
import { isStatement, type Search } from "../search/search.ts";
import { statementOf } from "../search/statements.ts";
import { splitTargets } from "../search/targets.ts";
import { isComment, type PastedDocument, readDocuments, tokensOf } from "./documents.ts";

const REQUEST_LINE = /^(?:GET|POST|PUT|DELETE|HEAD|PATCH)[ \t]+(\S.*)/i;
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
const BODY_KEYS = ["aggs", "aggregations", "query", "size"];

interface RequestLine {
  endpoint: string | undefined;
  targets: string[];
  params: Map<string, string>;
  bodyStart: number;
}

/** Reads a bare body, the lines of an `_msearch`, or either below a method and path. `index` replaces the path's. */
export function readSearches(input: string, index: string | undefined): Search[] {
  const { endpoint, params, bodyStart, ...line } = readRequestLine(input);
  const targets = index === undefined ? line.targets : splitTargets(index);
  const source = params.get("source");
  const documents = [...(source === undefined ? readDocuments(input, bodyStart) : readDocuments(source, 0))];

  if (endpoint === undefined && documents.length === 0) throw badRequest("There is no search to explain.");
  const kind = KINDS.get(endpoint ?? (documents.length > 1 ? "_msearch" : "_search")) ?? "search";
  if (kind === "several") {
    return pair(documents).map(({ header, document }) => ({
      kind: "search",
      targets: targetsOfItem(header, targets),
      params: paramsOfItem(header, params),
      ...document,
    }));
  }
  if (documents.length > 1) throw badRequest(`${endpoint} takes one body.`);
  const [document = { text: "{}", body: {} }] = documents;
  const search = { kind, targets, params, ...document };
  if (!isStatement(kind)) return [search];
  return [{ ...statementOf(kind, search), ...(index !== undefined && { targets }) }];
}

function readRequestLine(input: string): RequestLine {
  const start = startOfContent(input);
  const [line, url] = REQUEST_LINE.exec(input.slice(start)) ?? [];
  if (!line || !url) return { endpoint: undefined, targets: [], params: new Map(), bodyStart: 0 };

  const [path = "", ...query] = url.trimEnd().split("?");
  const [pathOnly = ""] = path.replace(/^https?:\/\/[^/]*/, "").split(/\s/, 1);
  // The console takes date math, as in <logs-{now/d}>, with its slash unescaped.
  const segments = pathOnly.match(/(?:<[^<>]*>|[^/])+/g) ?? [];
  const endpoint = segments.splice(KINDS.has(segments.slice(-2).join("/")) ? -2 : -1).join("/");
  if (endpoint === "template") throw badRequest("Render the template with _render/template, and explain its output.");
  if (!KINDS.has(endpoint)) throw badRequest(`The path must end in one of ${[...KINDS.keys()].join(", ")}.`);
  if (endpoint === "_sql" && segments.length > 0) throw badRequest("OpenSearch's SQL is not inspected.");
  if (PREFIXES.includes(segments.at(-1) ?? "")) segments.pop();
  const search = query.join("?").replace(/\s(?:#|\/\/|HTTP\/).*/, "");
  const params = new Map(new URLSearchParams(search.replaceAll(";", "&")));
  const targets = splitTargets(segments[0] === undefined ? params.get("index") : decode(segments[0]));
  return { endpoint, targets, params, bodyStart: start + line.length };
}

function startOfContent(input: string): number {
  for (const { 0: token, index } of tokensOf(input)) if (!isComment(token)) return index;
  return 0;
}

function decode(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    throw badRequest("The path holds a % that starts no escape.");
  }
}

/** A blank header line leaves no document, so a search where a header is due stands for both. */
function pair(documents: PastedDocument[]): { header: JsonObject; document: PastedDocument }[] {
  const pairs = [];
  let header: JsonObject | undefined;
  for (const document of documents) {
    if (header || BODY_KEYS.some((key) => key in document.body)) {
      pairs.push({ header: header ?? {}, document });
      header = undefined;
    } else {
      header = document.body;
    }
  }
  if (header || pairs.length === 0) throw badRequest("An _msearch needs a header and a body for each search.");
  if (pairs.length > LIMITS.searches) throw tooManySearches();
  return pairs;
}

const badRequest = (reason: string): GuardError => new GuardError("bad-request", reason);
