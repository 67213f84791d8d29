import { GuardError } from "../search/errors.ts";
import { type JsonObject, parseDocument } from "../search/json.ts";

export interface PastedDocument {
  /** JSON that an engine would take. */
  text: string;
  body: JsonObject;
}

// Each alternative also ends at the end of the text, so that a missing close costs no backtracking.
const TOKEN =
  /"""[\s\S]*?(?:"""|$)|"[^"\\]*(?:\\[\s\S][^"\\]*)*"?|\/\*[\s\S]*?(?:\*\/|$)|(?:\/\/|#).*|[{}[\]]|[^\s"{}[\]#/]+|\//g;

export const isComment = (token: string): boolean => /^(?:#|\/[/*])/.test(token);

export const tokensOf = (input: string) => input.matchAll(TOKEN);

/** The JSON objects from `from` on, as Kibana's console takes them: with `#` comments and triple-quoted strings. */
export function* readDocuments(input: string, from: number): Generator<PastedDocument> {
  let depth = 0;
  let start = from;
  for (const { 0: token, index } of tokensOf(input.slice(from))) {
    if (isComment(token)) continue;
    if (depth === 0) start = from + index;
    if (depth === 0 && token !== "{") {
      const reason = `Expected a JSON object at line ${lineAt(input, start)}. Explain one request at a time.`;
      throw new GuardError("unreadable", reason);
    }
    if (token === "{" || token === "[") depth++;
    if ((token === "}" || token === "]") && --depth === 0) yield readDocument(input, start, from + index + 1);
  }
  if (depth > 0) yield readDocument(input, start, input.length);
}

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

const lineAt = (input: string, offset: number): number => input.slice(0, offset).split("\n").length;
