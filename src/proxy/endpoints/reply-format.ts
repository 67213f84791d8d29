import { encode as encodeCbor } from "cbor2";
import { type Node, parseTree } from "jsonc-parser";
import { unicodeEscape } from "../../explain/printable.ts";
import { type Format, readMediaType, writeMediaType } from "../../search/formats.ts";
import type { Call } from "../call.ts";
import { leaseOf } from "../http/exchange.ts";
import { contentOf, replyFormatOf } from "./content.ts";

export interface Written {
  body: Buffer;
  /** Its media type, unless that is JSON. */
  type: string | undefined;
}

export const compatibilityOf = (call: Call): string | undefined =>
  readMediaType(call.request.headers.accept)?.compatibleWith ?? contentOf(call).compatibleWith;

/** A reply of the guard's own making, in the format that the caller asked for. */
export function inReplyFormat(call: Call, json: Buffer): Written {
  const format = replyFormatOf(call);
  const write = WRITERS[format];
  const isPretty = format === "json" && (call.params.get("pretty") ?? "false") !== "false";
  // An answer that the guard has no room to indent is still right.
  if (!write)
    return {
      body: isPretty && leaseOf(call).take(BYTES_TO_INDENT * json.length) ? indented(json) : json,
      type: undefined,
    };
  return {
    body: write(json.toString()),
    type: writeMediaType({ format, compatibleWith: compatibilityOf(call) }),
  };
}

const BYTES_TO_INDENT = 12;
const TOKENS = /"[^"\\]*(?:\\.[^"\\]*)*"|\{\s*\}|\[\s*\]|[{}[\],:]|\s+/g;

/** On the text, as parsing would round a 64-bit number. */
function indented(json: Buffer): Buffer {
  let depth = 0;
  const line = (): string => `\n${"  ".repeat(depth)}`;
  const text = json.toString().replace(TOKENS, (token) => {
    if (token === "{" || token === "[") depth++;
    if (token === "}" || token === "]") depth--;
    if (token === "{" || token === "[" || token === ",") return token + line();
    if (token === "}" || token === "]") return line() + token;
    return token === ":" ? " : " : token.trim();
  });
  return Buffer.from(`${text}\n`);
}

const WRITERS: Partial<Record<Format, (json: string) => Buffer>> = {
  // JSON is YAML, but for the characters that YAML wants escaped.
  yaml: (json) => Buffer.from(`---\n${json.replace(/[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/g, unicodeEscape)}\n`),
  cbor: (json) => Buffer.from(encodeCbor(exactValue(parseTree(json), json))),
};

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

/** As an item of an `_msearch` has it, and on OpenSearch a template too. */
export const withStatus = (answer: Buffer): Buffer =>
  Buffer.concat([answer.subarray(0, -1), Buffer.from(',"status":200}')]);
