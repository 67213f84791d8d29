import type { Dispatcher } from "undici";

/** These log in the connection, so a gateway would take the next request on it for the same user's. */
const CONNECTION_LOGIN = /^\s*(?:ntlm|negotiate|kerberos)\b/i;

/** Common failures that only a handler gives. With a 401, the refusal has been delivered. */
const HANDLED_FAILURES: ReadonlySet<number> = new Set([401, 404, 409]);

/**
 * Whether this exchange has left nothing on its connection for the next caller.
 * OpenSearch's security plugin keeps a refusal on the connection until a handler that it wraps delivers it. What is
 * answered before that leaves it there: an unknown path, method or media type, a tripped breaker, OPTIONS, the icon.
 */
export function leavesNothing(request: Dispatcher.DispatchOptions, status: number, headers: Buffer[]): boolean {
  const wasHandled = status < 300 ? request.method !== "OPTIONS" && !isImage(headers) : HANDLED_FAILURES.has(status);
  return wasHandled && !logsInConnection(request.headers);
}

function isImage(headers: Buffer[]): boolean {
  for (let at = 0; at < headers.length; at += 2) {
    const name = headers[at] as Buffer;
    if (name.length !== "content-type".length || name.toString("latin1").toLowerCase() !== "content-type") continue;
    return headers[at + 1]?.toString("latin1", 0, "image/".length) === "image/";
  }
  return false;
}

function logsInConnection(given: Dispatcher.DispatchOptions["headers"]): boolean {
  const headers: unknown[] = Array.isArray(given) ? given : Object.entries(given ?? {}).flat();
  for (let at = 0; at < headers.length; at += 2) {
    const name = headers[at] as string;
    if (name.length !== "authorization".length || name.toLowerCase() !== "authorization") continue;
    if (CONNECTION_LOGIN.test(String(headers[at + 1]))) return true;
  }
  return false;
}
