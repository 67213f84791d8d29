import { GuardError } from "../search/errors.ts";
import { type JsonObject, parseDocument } from "../search/json.ts";
import { LIMITS } from "../search/limits.ts";
import { paramsOfItem, targetsOfItem, tooManySearches } from "../search/msearch.ts";
import { isStatement, type Search } from "../search/search.ts";
import { statementOf } from "../search/statements.ts";
import { splitTargets } from "../search/targets.ts";
import { CURL, readCurl } from "./curl.ts";
import { isComment, lineAt, type PastedDocument, readDocuments, tokensOf } from "./documents.ts";
import { openEnvelope, type PastedRequest } from "./envelopes.ts";
import { unfenced } from "./fence.ts";
import type { PastedHeaders } from "./headers.ts";
import { BODY_KEYS, badRequest, checkKeys, checkSearch, HEADER_KEYS, isBody } from "./keys.ts";
import { NO_ADDRESS, REQUEST_LINE, readAddress, splitRequestLine } from "./request-line.ts";
import { readPlainShardLine, readShardLine, type ShardLine } from "./slow-log.ts";

/**
 * Reads what people paste, as docs/reference/commands.md lists it, and fails on all else. `index` replaces the paste's.
 * The admin page bundles it, so it may import nothing of Node's.
 */
export function readSearches(input: string, index?: string): Search[] {
  return readPaste(input, index).searches;
}

/** Also gives the headers of a `curl` command or an HTTP request. They may hold a password. */
export function readPaste(input: string, index?: string): { searches: Search[]; headers: PastedHeaders } {
  const targets = index === undefined ? undefined : splitTargets(index);
  const requests = readRequests(unfenced(input));
  const searches = requests.flatMap((request) => searchesOf(request, targets));
  if (searches.length > LIMITS.searches) throw tooManySearches();
  return { searches: searches.map(checkSearch), headers: requests[0]?.headers ?? {} };
}

function readRequests(input: string): PastedRequest[] {
  const start = startOfContent(input);
  const content = input.slice(start);
  if (CURL.test(content)) {
    const { url, headers, body } = readCurl(content);
    // The blank lines make an error count lines as the paste does.
    const above = "\n".repeat(lineAt(input, Math.max(start, input.indexOf(body.slice(0, 100), start))) - 1);
    return [{ ...readAddress(url), headers, documents: [...readDocuments(above + body, 0)] }];
  }
  if (REQUEST_LINE.test(content)) {
    const { url, headers, bodyStart } = splitRequestLine(content);
    return [{ ...readAddress(url), headers, documents: [...readDocuments(input, start + bodyStart)] }];
  }
  const lines = content.split("\n").filter((line) => line.trim() !== "");
  if (readPlainShardLine(lines[0] ?? "")) return fromSlowLog(lines.map(readPlainShardLine));

  const documents = [...readDocuments(input, 0)];
  const [first] = documents;
  if (!first) throw badRequest("There is no search to explain.");
  if (readShardLine(first.body)) return fromSlowLog(documents.map(({ body }) => readShardLine(body)));
  const opened = documents.map(({ body }) => openEnvelope(body));
  return opened.every((requests) => requests !== undefined) ? opened.flat() : [{ ...NO_ADDRESS, documents }];
}

function startOfContent(input: string): number {
  for (const { 0: token, index } of tokensOf(input)) if (!isComment(token)) return index;
  return 0;
}

/** Each shard logs a line, so equal sources are one search over all their indices. */
function fromSlowLog(lines: (ShardLine | undefined)[]): PastedRequest[] {
  const indices = new Map<string, Set<string>>();
  for (const line of lines) {
    if (!line) throw badRequest("Some of the lines are not of a search slow log.");
    indices.set(line.source, (indices.get(line.source) ?? new Set<string>()).add(line.index));
  }
  return [...indices].map(([source, names]) => ({ ...NO_ADDRESS, targets: [...names], documents: logged(source) }));
}

function logged(source: string): PastedDocument[] {
  try {
    return [{ text: source, body: parseDocument(source).body }];
  } catch (error) {
    if (!(error instanceof GuardError && error.id === "unreadable")) throw error;
    throw new GuardError("unreadable", "The source in the slow log is cut off or damaged.");
  }
}

function searchesOf(request: PastedRequest, chosen: readonly string[] | undefined): Search[] {
  const { params } = request;
  const targets = chosen ?? request.targets;
  const documents =
    request.documents.length > 0 ? request.documents : [...readDocuments(params.get("source") ?? "", 0)];
  const kind = request.kind ?? (documents.length > 1 ? "several" : "search");
  if (kind === "several") {
    return pair(documents).map(({ header, document }) => ({
      kind: "search",
      targets: targetsOfItem(header, targets),
      params: paramsOfItem(header, params),
      ...document,
    }));
  }
  if (documents.length > 1) throw badRequest("This endpoint takes one body.");
  const [document = { text: "{}", body: {} }] = documents;
  const search = { kind, targets, params, ...document };
  if (!isStatement(kind)) return [search];
  return [{ ...statementOf(kind, search), ...(chosen && { targets }) }];
}

/** A blank header line leaves no document, so a search where a header is due stands for both. */
function pair(documents: PastedDocument[]): { header: JsonObject; document: PastedDocument }[] {
  const pairs = [];
  let header: JsonObject | undefined;
  for (const document of documents) {
    if (header || isBody(document.body)) {
      pairs.push({ header: header ?? {}, document });
      header = undefined;
    } else {
      checkKeys(document.body, [...HEADER_KEYS, ...BODY_KEYS], "a search or its header");
      header = document.body;
    }
  }
  if (header || pairs.length === 0) throw badRequest("An _msearch needs a header and a body for each search.");
  return pairs;
}
