import { readFileSync } from "node:fs";
import { getSystemErrorMap } from "node:util";
import { type Document, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit } from "yaml";
import { GuardError } from "../search/errors.ts";
import { decodeText } from "../search/formats.ts";
import { stepsOf } from "./dotted-keys.ts";
import { ConfigError, type KeyPath } from "./mistakes.ts";

export interface ConfigFile {
  /** Null for a file that holds nothing but comments. */
  content: unknown;
  /** The line of a key, or of the nearest key above it that the file holds. */
  lineOf(path: KeyPath): number;
}

/** As in "no such file or directory". Node's own message quotes the path, which may be a pasted private key. */
export const whyUnreadable = (error: unknown): string =>
  getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0)?.[1] ?? "not a path";

export function readConfigFile(file: string): ConfigFile {
  const lineCounter = new LineCounter();
  const text = readText(file);
  const document = parseDocument(text, { lineCounter, merge: true, stringKeys: true });
  const lineAt = (offset: number): number => lineCounter.linePos(offset).line;
  const invalid = (offset: number, what: string) =>
    new ConfigError(`${file}:${lineAt(offset)}: Not valid YAML: ${what}.`);

  // The library's messages quote the text, which may be a secret.
  const [mistake] = [...document.errors, ...document.warnings];
  const pasted = mistake && PASTED.find(([pattern]) => pattern.test(text));
  if (pasted) throw invalid(text.search(pasted[0]), pasted[1]);
  if (mistake) throw invalid(mistake.pos[0], SYNTAX_ADVICE[mistake.code] ?? inWords(mistake.code));
  visit(document, {
    Alias(_, alias) {
      if (!alias.resolve(document)) throw invalid(alias.range?.[0] ?? 0, QUOTE_IT);
    },
  });
  try {
    return { content: document.toJS(), lineOf: (path) => lineAt(offsetOf(document, path)) };
  } catch {
    throw new ConfigError(`${file}: Not valid YAML: its aliases cannot be expanded.`);
  }
}

const UNREAD = "\ufffd";

const QUOTE_IT = "put a value in quotes when it starts with *, @ or !";

const SYNTAX_ADVICE: Record<string, string> = {
  BAD_ALIAS: QUOTE_IT,
  BAD_SCALAR_START: QUOTE_IT,
  TAG_RESOLVE_FAILED: QUOTE_IT,
  BLOCK_AS_IMPLICIT_KEY: "check the indentation, and put a value in quotes when it holds a colon",
  MISSING_CHAR: "a quote, bracket, comma or colon is missing",
  UNEXPECTED_TOKEN: "unexpected text; inside { } or [ ], put a variable in quotes",
};

/** What comes along from a web page or a chat, and what the parser's own words would not point to. */
const PASTED: [RegExp, advice: string][] = [
  [/^```/m, "remove Markdown's ``` lines"],
  [/(?<=^[^#\n]{0,200})\u00a0/m, "replace its no-break spaces with plain ones"],
];

const inWords = (code: string): string => code.replaceAll("_", " ").toLowerCase();

function readText(file: string): string {
  try {
    // YAML ends a line at a lone CR too, which the library does not.
    return decoded(readFileSync(file)).replace(/\r(?!\n)/g, "\n");
  } catch (error) {
    if (error instanceof GuardError) throw new ConfigError(`Cannot read ${file}: save it as UTF-8.`);
    throw new ConfigError(`Cannot read ${file}: ${whyUnreadable(error)}.`);
  }
}

/** Nothing tells which code page a file is in. That does not matter where only its comments need one. */
function decoded(bytes: Buffer): string {
  try {
    return decodeText(bytes);
  } catch (error) {
    const text = bytes.toString("latin1").replace(/[\x80-\xff]/g, UNREAD);
    const document = parseDocument(text);
    if (document.errors.length > 0 || String(JSON.stringify(document.toJS())).includes(UNREAD)) throw error;
    return text;
  }
}

/** Of the key that spells the most of the path. A dotted key spells several of its steps. */
function offsetOf(document: Document, path: KeyPath): number {
  let best = { steps: 0, offset: 0 };
  function descend(node: unknown, above: KeyPath): void {
    const children = isSeq(node) ? node.items.map((item, at) => ({ keys: [at], start: item, value: item })) : [];
    const pairs = (isMap(node) ? node.items : []).map(({ key, value }) => ({
      keys: isScalar(key) ? stepsOf(above, String(key.value)) : [],
      start: key,
      value,
    }));
    for (const { keys, start, value } of [...children, ...pairs]) {
      const spelled = [...above, ...keys];
      const differsAt = spelled.findIndex((key, at) => key !== path[at]);
      const steps = differsAt < 0 ? spelled.length : differsAt;
      if (steps > best.steps && isNode(start) && start.range) best = { steps, offset: start.range[0] };
      if (differsAt < 0) descend(value, spelled);
    }
  }
  descend(document.contents, []);
  return best.offset;
}
