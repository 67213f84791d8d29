import { badRequest } from "./keys.ts";

/** After a shell's prompt, if that was copied too. */
export const CURL = /^(?:[$%>] +)?curl(?:\.exe)?\s/;

// A quote also ends at the end of the text, so that a missing close costs no backtracking.
const PIECE =
  /\$'[^'\\]*(?:\\[\s\S][^'\\]*)*'?|'[^']*'?|"[^"\\]*(?:\\[\s\S][^"\\]*)*"?|\\\r?[\s\S]|\s+|[^\s'"\\$]+|[\s\S]/g;
const HERE_DOCUMENT = /<<-? *(['"]?)(\w{1,40})\1.{0,200}\r?\n/;
const DATA = /^(?:-[sSkivLgf]*d|--(?:data(?:-raw|-binary|-ascii)?|json)(?:=|$))/;
const UNREAD_DATA = /^(?:-[TFK]|--(?:data-urlencode|url-query|upload-file|form|config))/;
const TAKES_VALUE = /^(?:-[HXuoebA]|--(?:header|request|user|output|referer|cookie|cacert|cert|key))$/;
const ESCAPES: Record<string, string> = { n: "\n", r: "\r", t: "\t" };

/** The path and the body of a `curl` command, as a POSIX shell would pass them. Nothing is run or opened. */
export function readCurl(input: string): { url: string; body: string } {
  const { command, piped } = splitHereDocument(input.replace(CURL, ""));
  const words = wordsOf(command).values();
  const [urls, bodies]: [string[], string[]] = [[], []];
  for (const word of words) {
    if (word.startsWith("|")) break;
    if (DATA.test(word)) bodies.push(word.replace(DATA, "") || (words.next().value ?? ""));
    else if (UNREAD_DATA.test(word) || word.startsWith("{")) throw badRequest("Give curl's body after -d.");
    else if (TAKES_VALUE.test(word)) words.next();
    else if (!word.startsWith("-") && word.includes("/_")) urls.push(word);
  }
  const [[url], [body = ""]] = [urls, bodies];
  if (url === undefined) throw badRequest("The curl command has no URL of a search.");
  if (urls.length > 1 || bodies.length > 1) throw badRequest("Explain one request at a time.");
  const path = url.replace(/^(?:\w+:\/\/)?[^/]*/, "");
  if (body === "@-" && piped !== undefined) return { url: path, body: piped };
  if (/^[@$]/.test(body)) throw badRequest("curl takes its body from a file or a variable. Paste the body itself.");
  return { url: path, body };
}

function splitHereDocument(text: string): { command: string; piped?: string } {
  const opening = text.includes("@-") ? HERE_DOCUMENT.exec(text) : null;
  if (!opening) return { command: text };
  const rest = text.slice(opening.index + opening[0].length).trimEnd();
  return { command: text.slice(0, opening.index), piped: rest.replace(new RegExp(`\\n${opening[2]}$`), "") };
}

function wordsOf(command: string): string[] {
  const words = [""];
  for (const [piece] of command.matchAll(PIECE)) {
    if (/^\s/.test(piece)) words.push("");
    else words.push(words.pop() + unquoted(piece));
  }
  return words.filter(Boolean);
}

function unquoted(piece: string): string {
  if (piece.startsWith("\\")) return piece.slice(1).trim();
  const [opening] = /^(?:\$?'|")/.exec(piece) ?? [];
  if (!opening) return piece;
  if (piece === opening || piece.at(-1) !== opening.at(-1))
    throw badRequest("A quote of the curl command is not closed.");
  const text = piece.slice(opening.length, -1);
  if (opening === '"') return text.replace(/\\(?:(["\\$`])|\n)/g, "$1");
  if (opening === "'") return text;
  return text.replace(/\\([nrt'"\\])/g, (_, letter: string) => ESCAPES[letter] ?? letter);
}
