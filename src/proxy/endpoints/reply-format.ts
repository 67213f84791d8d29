import { encode as encodeCbor } from "cbor2";
import { type Node, parseTree } from "jsonc-parser";
import { unicodeEscape } from "../../explain/printable.ts";
import { type Format, readMediaType, writeMediaType } from "../../search/formats.ts";
import type { Call } from "../call.ts";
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
  if (!write) return { body: json, type: undefined };
  return {
    body: write(json.toString()),
    type: writeMediaType({ format, compatibleWith: compatibilityOf(call) }),
  };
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
