import { GuardError } from "../search/errors.ts";
import { type JsonObject, parseDocument } from "../search/json.ts";

export interface PastedDocument {
  /** JSON that an engine would take. */
  text: string;
  body: JsonObject;
}

// Each alternative also ends at the end of the text, so that a missing close costs no backtracking.
const TOKEN =
  /"""[\s\S]*?(?:"""|$)|"[^"\\]*(?:\\[\s\S][^"\\]*)*"?|\/\*[\s\S]*?(?:\*\/|$)|(?:\/\/|#).*|[{}[\],]|[^\s"{}[\],#/]+|\//g;

export const isComment = (token: string): boolean => /^(?:#|\/[/*])/.test(token);

export const tokensOf = (input: string) => input.matchAll(TOKEN);

/** The JSON objects from `from` on, as Kibana's console takes them: with `#` comments and triple-quoted strings. */
export function* readDocuments(input: string, from: number): Generator<PastedDocument> {
  const closers: string[] = [];
  let start = from;
  let previous = { token: "", at: from };
  let closedAt: number | undefined;

  function refuse(at: number, reason: (line: string) => string): never {
    // An earlier mistake, such as a missing quote, would be the true cause.
    if (closers.length > 0) readDocument(input.slice(0, at) + closers.reverse().join(""), start, Infinity);
    throw new GuardError("unreadable", reason(`at line ${lineAt(input, at)}`));
  }

  for (const { 0: token, index } of tokensOf(input.slice(from))) {
    if (isComment(token)) continue;
    const at = from + index;
    const [due, isCloser] = [closers.at(-1), token === "}" || token === "]"];
    if (!due && closedAt !== undefined && token.startsWith('"')) refuse(closedAt, closedEarly);
    if (previous.token === "," && (!due || isCloser || token === ",")) refuse(previous.at, strayComma);
    if (token === "," && ["{", "["].includes(previous.token)) refuse(at, strayComma);
    if (isCloser && token !== due) refuse(at, unmatched(token, due));
    if (!due && token !== "{" && token !== ",") refuse(at, noObject);

    previous = { token, at };
    if (!due) start = at;
    if (token === "{" || token === "[") closers.push(token === "{" ? "}" : "]");
    if (isCloser) closers.pop();
    if (isCloser && closers.length === 0) {
      closedAt = at;
      yield readDocument(input, start, at + 1);
    }
  }
  if (closers.length > 0) yield readDocument(input, start, input.length);
  else if (previous.token === ",") refuse(previous.at, strayComma);
}

const noObject = (line: string): string => `Expected a JSON object ${line}. Explain one request at a time.`;
const strayComma = (line: string): string => `The body has a stray comma ${line}. Remove it.`;
const closedEarly = (line: string): string =>
  `The body is closed too early by the } ${line}, as more keys follow. Remove one } there or before it.`;
const unmatched = (closer: string, due: string | undefined) => (line: string) =>
  due
    ? `The body has a ${closer} ${line} where a ${due} is due. It has one ${closer} too many, or lacks a ${due}.`
    : `The body has one ${closer} too many: the ${closer} ${line} closes nothing.`;

function readDocument(input: string, start: number, end: number): PastedDocument {
  const text = input.slice(start, end).replace(TOKEN, (token) => {
    if (token.startsWith('"""')) return JSON.stringify(token.slice(3, -3));
    return token.startsWith("#") ? "" : token;
  });
  try {
    return { text, body: parseDocument(text).body };
  } catch (error) {
    // Fails again, this time naming the line as the whole input counts it.
    parseDocument("\n".repeat(lineAt(input, start) - 1) + text);
    throw error;
  }
}

export const lineAt = (input: string, offset: number): number => input.slice(0, offset).split("\n").length;
