/** The names are in lower case, as Node gives them. */
export type PastedHeaders = Record<string, string>;

/** Node keeps the first of each of these, and joins the repeats of other headers. */
const SINGLE = ["authorization", "user-agent", "referer"];

/** Reads lines of `Name: value`, and skips all others. */
export function readHeaders(lines: readonly string[]): PastedHeaders {
  const headers = new Map<string, string>();
  for (const line of lines) {
    const name = /^[\w-]+(?=:)/.exec(line)?.[0].toLowerCase();
    if (name === undefined) continue;
    const [earlier, value] = [headers.get(name), line.slice(name.length + 1).trim()];
    if (!earlier) headers.set(name, value);
    else if (!SINGLE.includes(name)) headers.set(name, `${earlier}, ${value}`);
  }
  return Object.fromEntries(headers);
}

/** A login may be a name alone, for which curl would ask the password. */
export function basicAuth(login: string): string {
  const bytes = new TextEncoder().encode(login.includes(":") ? login : `${login}:`);
  return `Basic ${btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""))}`;
}
