export type Language = "esql" | "sql" | "eql";

/** The most that Elasticsearch takes of ES|QL. Other requests would wait for a longer text to be read. */
export const LONGEST_STATEMENT = 1_000_000;

// Each alternative that opens something also ends at the end of the text, so a missing close costs no backtracking.
const SPACE = String.raw`\s+|/\*`;
const STRING = String.raw`"""[^]*?(?:"{3,5}|$)|"[^"\\]*(?:\\[^][^"\\]*)*"?`;
const REST = String.raw`(?:\x60[^\x60]*\x60?)+|(?:'[^']*'?)+|[\w@.]+|[<>=!]=|[^]`;

const PIPED = new RegExp(`${SPACE}|//[^\\r\\n]*|${STRING}|${REST}`, "y");
const SQL = new RegExp(`${SPACE}|--[^\\r\\n]*|(?:"[^"]*"?)+|${REST}`, "y");
/** Where ES|QL expects indices, a bare name may hold nearly anything, as `<logs-{now/d}>` does. */
const INDICES = new RegExp(String.raw`${SPACE}|//[^\r\n]*|${STRING}|(?:[^:"=|,[\]/\s]|/(?![*/]))+|[^]`, "y");

/** A statement's words, literals and signs as they are spelled, without its comments. */
export function* tokensOf(text: string, language: Language): Generator<string> {
  const [usual, lineComment] = language === "sql" ? [SQL, "--"] : [PIPED, "//"];
  const endOfComment = commentReader(text);
  let pattern = usual;
  let previous = ";";
  for (let at = 0; at < text.length; ) {
    pattern.lastIndex = at;
    pattern.test(text);
    const token = text.slice(at, pattern.lastIndex);
    at = token === "/*" ? endOfComment(at) : pattern.lastIndex;
    if (token === "/*" || token.startsWith(lineComment) || token.trimStart() === "") continue;
    if (token === "|") pattern = usual;
    else if (language === "esql" && leadsToIndices(previous, token)) pattern = INDICES;
    previous = token;
    yield token;
  }
}

export const isJoin = (previous: string, token: string): boolean => /^join$/i.test(token) && /^lookup$/i.test(previous);

const leadsToIndices = (previous: string, token: string): boolean =>
  previous === ";" ? /^(?:from|ts)$/i.test(token) : isJoin(previous, token);

/** Comments nest, but one that would then never end stops at its first close. That is found out only once. */
function commentReader(text: string): (start: number) => number {
  const marks = /\/\*|\*\//g;
  let nests = true;
  return (start) => {
    marks.lastIndex = start + 2;
    for (let depth = 1; nests; ) {
      const mark = marks.exec(text);
      if (!mark) nests = false;
      else depth += mark[0] === "/*" ? 1 : -1;
      if (depth === 0) return marks.lastIndex;
    }
    const close = text.indexOf("*/", start + 2);
    return close < 0 ? text.length : close + 2;
  };
}

/** In SQL, double quotes hold a name. */
export const isLiteral = (token: string, language: Language): boolean =>
  /^(?:'|\.?\d|(?:true|false)$)/i.test(token) || (language !== "sql" && token.startsWith('"'));
