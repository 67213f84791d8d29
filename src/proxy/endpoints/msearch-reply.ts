import { encode as encodeCbor } from "cbor2";
import { type Node, parseTree } from "jsonc-parser";
import { locate } from "../../search/edits.ts";
import {
  applyPathFilter,
  filterBelow,
  includesAll,
  type PathFilter,
  readPathFilter,
} from "../../search/filter-path.ts";
import { type Format, readMediaType, writeMediaType } from "../../search/formats.ts";
import type { HeaderChanges } from "../http/headers.ts";
import type { ParamChanges } from "../http/url.ts";
import type { Content } from "./content.ts";
import type { Inspection } from "./inspection.ts";

/** One for each search of the request: undefined for those that the cluster answers. */
type Errors = readonly (object | undefined)[];

/** How to get a reply that has one entry for each search sent, and make of it the reply that the caller asked for. */
export interface Splice {
  headers: HeaderChanges;
  params: ParamChanges;
  edit(reply: Buffer): Buffer;
  /** The media type of what `edit` gives, unless that is JSON. */
  type: string | undefined;
}

export function planSplice({ request, params: given }: Inspection, content: Content, errors: Errors): Splice {
  const accepted = readMediaType(request.headers.accept);
  const compatibleWith = accepted?.compatibleWith ?? content.compatibleWith;
  const headers = { "accept-encoding": undefined, accept: writeMediaType({ format: "json", compatibleWith }) };
  const params: ParamChanges = new Map();
  if (given.has("format")) params.set("format", undefined);
  const list = given.get("filter_path");
  if (list) params.set("filter_path", keepingEveryEntry(list));

  const format = (readMediaType(`application/${given.get("format")}`) ?? accepted)?.format ?? "json";
  const write = WRITERS[format];
  const edit = (reply: Buffer): Buffer => {
    const json = spliceRejections(reply, errors, list);
    return write ? write(json.toString()) : json;
  };
  return { headers, params, edit, type: write && writeMediaType({ format, compatibleWith }) };
}

/** The engines drop an entry of which a filter keeps nothing, and the later ones would move up. */
function keepingEveryEntry(list: string): string | undefined {
  const includes = list.split(",").filter((filter) => /^\s*[^\s-]/.test(filter));
  return includes.length > 0 ? `${includes},responses.took,responses.error` : undefined;
}

export function spliceRejections(reply: Buffer, errors: Errors, filterPath?: string): Buffer {
  // In Latin-1 an offset in the text is an offset in the bytes.
  const responses = locate(reply.toString("latin1"), "responses");
  if (!responses) return reply;
  const filter = filterPath ? readPathFilter(filterPath) : undefined;
  const entryFilter = filter && filterBelow(filter, "responses");
  const answers = responses.members.values();
  const entries = errors.map((error) => {
    if (error) return JSON.stringify(filter && !keepsStatus(entryFilter) ? withoutStatus(error) : error);
    const { start, end } = answers.next().value ?? { start: 0, end: 0 };
    const answer = reply.toString("utf8", start, end);
    return (entryFilter ? applyPathFilter(answer, entryFilter) : answer) || "{}";
  });
  const [before, after] = [reply.toString("utf8", 0, responses.start), reply.toString("utf8", responses.end)];
  if (!filter) return Buffer.from(`${before}[${entries}]${after}`);
  const others = applyPathFilter(`${before}null${after}`, readPathFilter(`${filterPath},-responses`))?.slice(1, -1);
  const members = [others, entryFilter && `"responses":[${entries}]`];
  return Buffer.from(`{${members.filter(Boolean)}}`);
}

function keepsStatus(entryFilter: PathFilter | undefined): boolean {
  const below = entryFilter && filterBelow(entryFilter, "status");
  return below !== undefined && includesAll(below);
}

/** No filter hides the error itself, as the engines never filter the error of a single search. */
const withoutStatus = (error: object): object => ({ ...JSON.parse(JSON.stringify(error)), status: undefined });

const WRITERS: Partial<Record<Format, (json: string) => Buffer>> = {
  // JSON is YAML, but for the characters that YAML wants escaped.
  yaml: (json) => Buffer.from(`---\n${json.replace(/[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/g, escaped)}\n`),
  cbor: (json) => Buffer.from(encodeCbor(exactValue(parseTree(json), json))),
};

const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** Keeps the order of keys, and every digit of an integer. */
function exactValue(node: Node | undefined, json: string): unknown {
  const { type, value, offset = 0, length = 0, children = [] } = node ?? {};
  if (type === "array") return children.map((child) => exactValue(child, json));
  if (type === "object") {
    return new Map(children.map(({ children: [key, inner] = [] }) => [key?.value, exactValue(inner, json)]));
  }
  const literal = json.slice(offset, offset + length);
  return /^-?\d{16,}$/.test(literal) ? BigInt(literal) : value;
}
