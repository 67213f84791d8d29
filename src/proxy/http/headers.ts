/** Names and values in turn, in the order and case that they were sent in. */
export type RawHeaders = string[];

/** Keyed by lower-case name. A header set to undefined is removed. */
export type HeaderChanges = Record<string, string | undefined>;

const HOP_BY_HOP = [
  "connection",
  "keep-alive",
  "proxy-authenticate",
  "proxy-authorization",
  "proxy-connection",
  "te",
  "trailer",
  "transfer-encoding",
  "upgrade",
];
const NOT_TO_CALLER: ReadonlySet<string> = new Set(HOP_BY_HOP);
// Node has answered `expect` already, and undici writes the node's own `host`.
const NOT_TO_CLUSTER: ReadonlySet<string> = new Set([...HOP_BY_HOP, "expect", "host"]);

export const headersToCluster = (raw: RawHeaders): RawHeaders => endToEnd(raw, NOT_TO_CLUSTER);
export const headersToCaller = (raw: Buffer[]): RawHeaders => endToEnd(raw.map(latin1), NOT_TO_CALLER);

const latin1 = (bytes: Buffer): string => bytes.toString("latin1");

function endToEnd(raw: RawHeaders, dropped: ReadonlySet<string>): RawHeaders {
  const kept: RawHeaders = [];
  let named: HeaderChanges | undefined;
  for (let at = 0; at < raw.length; at += 2) {
    const name = raw[at] as string;
    const value = raw[at + 1] as string;
    const key = name.toLowerCase();
    if (!dropped.has(key)) {
      kept.push(name, value);
    } else if (key === "connection" && value !== "keep-alive") {
      // `Connection` can name more headers as hop-by-hop.
      named ??= {};
      for (const token of value.split(",")) named[token.trim().toLowerCase()] = undefined;
    }
  }
  return named ? withHeaders(kept, named) : kept;
}

export function withHeaders(raw: RawHeaders, changes: HeaderChanges): RawHeaders {
  const headers: RawHeaders = [];
  for (let at = 0; at < raw.length; at += 2) {
    const name = raw[at] as string;
    if (!Object.hasOwn(changes, name.toLowerCase())) headers.push(name, raw[at + 1] as string);
  }
  for (const [name, value] of Object.entries(changes)) {
    if (value !== undefined) headers.push(name, value);
  }
  return headers;
}
