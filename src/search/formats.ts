import { isUtf8 } from "node:buffer";
import { decode as decodeCbor } from "cbor2";
import { isAlias, isMap, isScalar, isSeq, parseAllDocuments, type Scalar } from "yaml";
import type { Engine } from "./engine.ts";
import { GuardError } from "./errors.ts";
import { tooDeep } from "./json.ts";
import { LIMITS } from "./limits.ts";
import { formatBytes } from "./units.ts";

export type Format = "json" | "yaml" | "cbor" | "smile";

export interface MediaType {
  format: Format;
  /** The N of Elasticsearch's `compatible-with=N`. */
  compatibleWith: string | undefined;
}

const MEDIA_TYPE =
  /^\s*application\/(?:vnd\.(?:elasticsearch|opensearch)\+)?(json|x-ndjson|yaml|cbor|smile|\*)\s*(?:;|$)/i;

export function readMediaType(header: string | undefined): MediaType | undefined {
  if (header === undefined) return undefined;
  if (header === "application/json") return { format: "json", compatibleWith: undefined };
  const subtype = MEDIA_TYPE.exec(header)?.[1]?.toLowerCase();
  if (!subtype) return undefined;
  const format = subtype === "x-ndjson" || subtype === "*" ? "json" : (subtype as Format);
  return { format, compatibleWith: /compatible-with=(\d+)/i.exec(header)?.[1] };
}

export const writeMediaType = ({ format, compatibleWith }: MediaType): string =>
  compatibleWith
    ? `application/vnd.elasticsearch+${format};compatible-with=${compatibleWith}`
    : `application/${format}`;

/** The body as JSON text. Integers keep every digit, and floats stay floats. */
export function toJsonText(bytes: Buffer, format: Format, engine: Engine): string {
  if (format === "json") return decodeText(bytes);
  if (format === "smile") throw new GuardError("unreadable", "Smile bodies are not read. Send JSON, YAML or CBOR.");
  const limit = format === "yaml" ? LIMITS.yamlBytes : LIMITS.cborBytes;
  if (bytes.length > limit) {
    throw new GuardError(
      "body-too-large",
      `A search in ${format.toUpperCase()} may take ${formatBytes(limit)}. Send JSON.`,
    );
  }
  return format === "yaml" ? yamlToJson(decodeText(bytes), engine) : cborToJson(bytes);
}

/** Tells UTF-8, UTF-16 and UTF-32 apart as Jackson does: by a byte-order mark, or by where the zeros are. */
export function decodeText(bytes: Buffer): string {
  const { 0: a, 1: b, 2: c, 3: d } = bytes;
  const isLittle = b === 0 || (a === 0xff && b === 0xfe);
  let text: string;
  if ((a === 0 && b === 0) || (isLittle && c === 0 && d === 0)) text = decodeUtf32(bytes, a !== 0);
  else if (a === 0 || (a === 0xfe && b === 0xff)) text = new TextDecoder("utf-16be").decode(bytes);
  else if (isLittle) text = bytes.toString("utf16le");
  else text = decodeUtf8(bytes);
  return text.charCodeAt(0) === 0xfeff ? text.slice(1) : text;
}

const notText = (): GuardError => new GuardError("unreadable", "The body is not text in UTF-8, UTF-16 or UTF-32.");

/** Jackson reads an overlong sequence as its letter, where Node puts U+FFFD: `aggs` could hide in one. */
function decodeUtf8(bytes: Buffer): string {
  const text = bytes.toString();
  if (text.includes("\ufffd") && !isUtf8(bytes)) throw notText();
  return text;
}

function decodeUtf32(bytes: Buffer, isLittle: boolean): string {
  const utf16 = Buffer.allocUnsafe(bytes.length);
  let length = 0;
  for (let at = 0; at + 4 <= bytes.length; at += 4) {
    const point = isLittle ? bytes.readUInt32LE(at) : bytes.readUInt32BE(at);
    if (point > 0x10ffff) throw notText();
    length += utf16.write(String.fromCodePoint(point), length, "utf16le");
  }
  return utf16.toString("utf16le", 0, length);
}

function yamlToJson(text: string, engine: Engine): string {
  const [document] = parseAllDocuments(text, { schema: "failsafe", uniqueKeys: false });
  const [mistake] = document?.errors ?? [];
  if (mistake?.code === "RESOURCE_EXHAUSTION") throw tooDeep();
  if (mistake) {
    const what = mistake.code.replaceAll("_", " ").toLowerCase();
    throw new GuardError("unreadable", `The body is not valid YAML: ${what} at line ${mistake.linePos?.[0].line}.`);
  }
  const write = (node: unknown, depth: number): string => {
    if (depth > LIMITS.depth) throw tooDeep();
    if (isSeq(node)) return `[${node.items.map((item) => write(item, depth + 1))}]`;
    if (isMap(node)) {
      const name = (key: unknown): string => JSON.stringify(isScalar(key) ? String(key.value) : "");
      return `{${node.items.map(({ key, value }) => `${name(key)}:${write(value, depth + 1)}`)}}`;
    }
    // The engines do not follow an alias: they read its name.
    if (isAlias(node)) return JSON.stringify(node.source);
    return isScalar(node) ? yamlScalar(node, engine) : "null";
  };
  return write(document?.contents, 0);
}

/** As Jackson reads YAML: `no` is false, `1_000` a thousand, and `010` mostly octal. */
function yamlScalar({ value, type, tag }: Scalar, engine: Engine): string {
  const text = String(value ?? "");
  if (type !== "PLAIN" || tag?.endsWith(":str")) return JSON.stringify(text);
  if (/^(?:null|Null|NULL|~|)$/.test(text)) return "null";
  if (/^(?:[Tt]rue|TRUE|[Yy]es|YES|[Oo]n|ON)$/.test(text)) return "true";
  if (/^(?:[Ff]alse|FALSE|[Nn]o|NO|[Oo]ff|OFF)$/.test(text)) return "false";
  return (text.length < 100 && yamlNumber(text, engine)) || JSON.stringify(text);
}

function yamlNumber(text: string, { name, major, version }: Engine): string | undefined {
  const [, sign, spelled = ""] = /^([+-]?)([\d.].*)$/.exec(text) ?? [];
  const minus = sign === "-" ? "-" : "";
  const digits = spelled.replaceAll("_", "");
  const hasOctal = !(name === "elasticsearch" && major === 7 && Number(version.split(".")[1]) < 17);
  if (/^0\d+$/.test(digits) && hasOctal) return /[89]/.test(digits) ? undefined : minus + BigInt(`0o${digits}`);
  const isNewOctal = name === "opensearch" && major >= 3 && /^0o[0-7]+$/.test(digits);
  if (isNewOctal || /^(?:0x[\da-fA-F]+|0b[01]+|\d+)$/.test(digits)) return minus + BigInt(digits);
  const [, whole, fraction, exponent = ""] = /^(\d*)(?:\.(\d*))?([eE][+-]?\d+)?$/.exec(digits) ?? [];
  return whole || fraction ? `${minus}${BigInt(whole || 0)}.${fraction || 0}${exponent}` : undefined;
}

function cborToJson(bytes: Buffer): string {
  let value: unknown;
  try {
    value = decodeCbor(bytes, { preferBigInt: true, preferMap: true, maxDepth: 2 * LIMITS.depth });
  } catch (error) {
    if (error instanceof Error && /depth/i.test(error.message)) throw tooDeep();
    throw new GuardError("unreadable", "The body is not valid CBOR.");
  }
  const write = (item: unknown): string => {
    if (item instanceof Map)
      return `{${[...item].map(([key, inner]) => `${JSON.stringify(String(key))}:${write(inner)}`)}}`;
    if (Array.isArray(item)) return `[${item.map(write)}]`;
    if (item instanceof Uint8Array) return `"${Buffer.from(item).toString("base64")}"`;
    if (typeof item === "bigint") return String(item);
    if (typeof item === "number" && Number.isInteger(item)) return item.toFixed(1);
    if (typeof item !== "object" || item === null) return JSON.stringify(item ?? null);
    throw new GuardError("unreadable", "The body holds a CBOR tag that is not read. Send JSON.");
  };
  return write(value);
}
