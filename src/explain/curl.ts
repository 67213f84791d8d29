import { basicAuth, type PastedHeaders, readHeaders } from "./headers.ts";
import { badRequest } from "./keys.ts";

/** After a shell's prompt, if that was copied too. */
export const CURL = /^(?:[$%>] +)?curl(?:\.exe)?\s/;

// A quote also ends at the end of the text, so that a missing close costs no backtracking.
const PIECE =
  /\$'[^'\\]*(?:\\[\s\S][^'\\]*)*'?|'[^']*'?|"[^"\\]*(?:\\[\s\S][^"\\]*)*"?|\\\r?[\s\S]|\s+|[^\s'"\\$]+|[\s\S]/g;
const HERE_DOCUMENT = /<<-? *(['"]?)(\w{1,40})\1.{0,200}\r?\n/;
const DATA = /^(?:-[sSkivLgf]*d|--(?:data(?:-raw|-binary|-ascii)?|json)(?:=|$))/;
const UNREAD_DATA = /^(?:-[TFK]|--(?:data-urlencode|url-query|upload-file|form|config))/;
/** A short option may follow flags, and its value may follow it with no space, as in `-sAGrafana`. */
const TAKES_VALUE =
  /^(?:-[sSkivLgf]*([HXuUoebA])|--(header|request|user|user-agent|proxy-user|oauth2-bearer|output|referer|cookie|cacert|cert|key)(?:=|$))/;
const HEADER_OF = new Map([
  ["A", "user-agent"],
  ["user-agent", "user-agent"],
  ["e", "referer"],
  ["referer", "referer"],
  ["b", "cookie"],
  ["cookie", "cookie"],
]);
/** A password may hold a slash, and no part of it may be taken for the index. */
const AUTHORITY = /^(?:([^/:]*(?::(?!\d+\/)[^?]*)?)@)?[^/]*/;
const ESCAPES: Record<string, string> = { n: "\n", r: "\r", t: "\t" };

/** The path, the headers and the body of a `curl` command, as a POSIX shell would pass them. Nothing is run or opened. */
export function readCurl(input: string): { url: string; headers: PastedHeaders; body: string } {
  const { command, piped } = splitHereDocument(input.replace(CURL, ""));
  const words = wordsOf(command).values();
  const [urls, bodies]: [string[], string[]] = [[], []];
  const options: [name: string, value: string][] = [];
  for (const word of words) {
    if (word.startsWith("|")) break;
    const [option, short, long] = TAKES_VALUE.exec(word) ?? [];
    if (option) options.push([short ?? long ?? "", word.slice(option.length) || (words.next().value ?? "")]);
    else if (DATA.test(word)) bodies.push(word.replace(DATA, "") || (words.next().value ?? ""));
    else if (UNREAD_DATA.test(word) || word.startsWith("{")) throw badRequest("Give curl's body after -d.");
    else if (!word.startsWith("-") && word.includes("/_")) urls.push(word);
  }
  const [[url], [body = ""]] = [urls, bodies];
  if (url === undefined) throw badRequest("The curl command has no URL of a search.");
  if (urls.length > 1 || bodies.length > 1) throw badRequest("Explain one request at a time.");
  const address = url.replace(/^\w+:\/\//, "");
  const [authority = "", login] = AUTHORITY.exec(address) ?? [];
  const request = { url: address.slice(authority.length), headers: headersOf(options, login) };
  if (body === "@-" && piped !== undefined) return { ...request, body: piped };
  if (/^[@$]/.test(body)) throw badRequest("curl takes its body from a file or a variable. Paste the body itself.");
  return { ...request, body };
}

/** As in curl, `-H` beats the other options, and they beat a login in the URL. */
function headersOf(options: [name: string, value: string][], login: string | undefined): PastedHeaders {
  const headers: PastedHeaders = login ? { authorization: basicAuth(decoded(login)) } : {};
  const lines: string[] = [];
  for (const [name, value] of options) {
    const header = HEADER_OF.get(name);
    if (header) headers[header] = value;
    if (name === "u" || name === "user") headers.authorization = basicAuth(value);
    if (name === "oauth2-bearer") headers.authorization = `Bearer ${value}`;
    if (name === "H" || name === "header") lines.push(value);
  }
  // An empty value tells curl to leave the header out.
  return Object.fromEntries(Object.entries({ ...headers, ...readHeaders(lines) }).filter(([, value]) => value));
}

function decoded(login: string): string {
  try {
    return decodeURIComponent(login);
  } catch {
    return login;
  }
}

function splitHereDocument(text: string): { command: string; piped?: string } {
  const opening = text.includes("@-") ? HERE_DOCUMENT.exec(text) : null;
  if (!opening) return { command: text };
  const rest = text.slice(opening.index + opening[0].length).trimEnd();
  return { command: text.slice(0, opening.index), piped: rest.replace(new RegExp(`\\n${opening[2]}$`), "") };
}

function wordsOf(command: string): string[] {
  const words: string[] = [];
  let word: string | undefined;
  for (const [piece] of command.matchAll(PIECE)) {
    // A quoted empty word counts, since it may be an option's value.
    if (!/^\\?\s/.test(piece)) word = (word ?? "") + unquoted(piece);
    else if (word !== undefined && !piece.startsWith("\\")) {
      words.push(word);
      word = undefined;
    }
  }
  return word === undefined ? words : [...words, word];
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
