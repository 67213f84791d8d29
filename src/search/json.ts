import { createScanner, type ParseError, printParseErrorCode, visit } from "jsonc-parser";
import { GuardError } from "./errors.ts";
import { LIMITS } from "./limits.ts";
import { formatCount } from "./units.ts";

export type Json = null | boolean | number | string | Json[] | JsonObject;
export interface JsonObject {
  [key: string]: Json | undefined;
}
export type JsonPath = readonly (string | number)[];

export const isObject = (value: unknown): value is JsonObject =>
  typeof value === "object" && value !== null && !Array.isArray(value);

export const asObject = (value: unknown): JsonObject => (isObject(value) ? value : {});

export const asString = (value: unknown): string | undefined => (typeof value === "string" ? value : undefined);

/** The engines take one item wherever they take a list. */
export const asList = (value: Json | undefined): Json[] =>
  Array.isArray(value) ? value : value === undefined || value === null ? [] : [value];

/**
 * A number that JavaScript would change (2^63, or 1.0, which is another keyword than 1) is read as a string
 * that starts with this mark. `stringify` writes it back as it was.
 */
const EXACT = "\u0000";

export const isNumberLiteral = (value: unknown): boolean =>
  typeof value === "number" || (typeof value === "string" && value.startsWith(EXACT));

/** Whether a string of its own could pass for such a number, so that `stringify` might not give it back. */
export const holdsMark = (text: string): boolean => text.includes("\\u0000");

export function stringify(value: Json): string {
  const text = JSON.stringify(value);
  return holdsMark(text) ? text.replace(/(?<=[:,[]|^)"\\u0000(-?\d[\d.eE+-]*)"(?!:)/g, "$1") : text;
}

export interface Document {
  body: JsonObject;
  /** How many values it holds, which is what its parsed form costs in memory. */
  values: number;
}

/** Reads the first JSON object of `text` as the engines do, comments included. */
export function parseDocument(
  text: string,
  maxValues: number = LIMITS.values,
  maxDepth: number = LIMITS.depth,
): Document {
  const { plain, values } = prepare(text, maxValues, maxDepth);
  let body: unknown;
  try {
    body = JSON.parse(plain);
  } catch {
    throw new GuardError("unreadable", `The body is not valid JSON: ${firstMistake(text)}.`);
  }
  if (!isObject(body)) throw new GuardError("unreadable", "The body must be a JSON object.");
  return { body, values };
}

const QUOTE = 0x22;
const COMMA = 0x2c;
const MINUS = 0x2d;
const SLASH = 0x2f;
const BACKSLASH = 0x5c;
const isDigit = (code: number): boolean => code >= 0x30 && code <= 0x39;
const NUMBER = /-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/y;

/** One pass before `JSON.parse`: holds the limits, cuts comments and trailing text, and marks exact numbers. */
function prepare(text: string, maxValues: number, maxDepth: number): { plain: string; values: number } {
  let plain = "";
  let copied = 0;
  let depth = 0;
  let values = 0;
  let at = 0;
  while (at < text.length) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      at = endOfString(text, at);
    } else if (code === COMMA || code === 0x7b || code === 0x5b) {
      at++;
      if (code !== COMMA && ++depth > maxDepth) throw tooDeep();
      if (++values > maxValues) {
        throw new GuardError("too-many-values", `The body holds more than ${formatCount(LIMITS.values)} values.`);
      }
    } else if (code === 0x7d || code === 0x5d) {
      at++;
      if (--depth === 0) break;
    } else if (code === SLASH) {
      const end = endOfComment(text, at);
      if (end === undefined) break;
      plain += `${text.slice(copied, at)} `;
      at = copied = end;
    } else if (code === MINUS || isDigit(code)) {
      let end = at + 1;
      while (isDigit(text.charCodeAt(end))) end++;
      const next = text.charCodeAt(end);
      NUMBER.lastIndex = at;
      if ((end - at > 15 || next === 0x2e || (next | 0x20) === 0x65) && NUMBER.test(text)) {
        end = NUMBER.lastIndex;
        const literal = text.slice(at, end);
        if (String(Number(literal)) !== literal) {
          plain += `${text.slice(copied, at)}"\\u0000${literal}"`;
          copied = end;
        }
      }
      at = end;
    } else {
      at++;
    }
  }
  return { plain: plain + text.slice(copied, at), values };
}

export const tooDeep = (): GuardError =>
  new GuardError("too-deep", `The body is nested more than ${LIMITS.depth} levels deep.`);

/** The place after the bracket that closes the one at `start`. */
export function endOfContainer(text: string, start: number): number {
  let at = start + 1;
  for (let depth = 1; depth > 0 && at < text.length; ) {
    const code = text.charCodeAt(at);
    if (code === 0x7b || code === 0x5b) depth++;
    else if (code === 0x7d || code === 0x5d) depth--;
    at = code === QUOTE ? endOfString(text, at) : (code === SLASH && endOfComment(text, at)) || at + 1;
  }
  return at;
}

function endOfString(text: string, start: number): number {
  for (let at = start + 1; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) return at + 1;
    if (code === BACKSLASH) at++;
  }
  return text.length;
}

function endOfComment(text: string, start: number): number | undefined {
  if (text[start + 1] !== "*" && text[start + 1] !== "/") return undefined;
  const scanner = createScanner(text);
  scanner.setPosition(start);
  scanner.scan();
  return scanner.getPosition();
}

/** V8's own message quotes the text, and a body's values must not reach a log. */
function firstMistake(text: string): string {
  const stop = (error: ParseError["error"], _offset: number, _length: number, line: number, column: number): never => {
    const what = printParseErrorCode(error).replace(/\B(?=[A-Z])/g, " ");
    throw new SyntaxError(`${what.toLowerCase()} at line ${line + 1}, column ${column + 1}`);
  };
  try {
    visit(text, { onError: stop });
  } catch (error) {
    if (error instanceof SyntaxError) return error.message;
  }
  return "it holds a character that JSON does not allow";
}
