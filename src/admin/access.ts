import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";
import { BlockList, isIPv6 } from "node:net";

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet("127.0.0.0", 8);
LOOPBACK.addAddress("::1", "ipv6");

export class Denial extends Error {
  readonly status: 401 | 403;

  constructor(status: 401 | 403, reason: string) {
    super(reason);
    this.status = status;
  }

  toJSON(): { error: object; status: number } {
    const cause = { type: "security_exception", reason: this.message };
    return { error: { root_cause: [cause], ...cause }, status: this.status };
  }
}

export function isLoopback(host: string): boolean {
  const address = host.replace(/^\[(.*)\]$/, "$1");
  return address.toLowerCase() === "localhost" || LOOPBACK.check(address, isIPv6(address) ? "ipv6" : "ipv4");
}

/** Fails with a `Denial`. */
export function checkAccess(headers: IncomingHttpHeaders, token: string | undefined, isOnLoopback: boolean): void {
  if (token !== undefined) {
    // No browser adds a bearer token by itself, so another site gains nothing by sending a request here.
    if (!bears(headers, token)) throw new Denial(401, "Send admin.token as Authorization: Bearer <token>.");
    return;
  }
  if (!isOnLoopback) throw new Denial(403, "admin.host is not a loopback address, so admin.token must be set.");

  // A site that points its own name at 127.0.0.1 is its own origin, and only the Host gives it away.
  const { host = "", origin, "sec-fetch-site": site = "none" } = headers;
  if (!isLoopback(host.replace(/:\d+$/, ""))) {
    throw new Denial(403, "Use localhost or a loopback address as the host, or set admin.token.");
  }
  const isOwnOrigin = origin === undefined || origin === `http://${host}`;
  if (!isOwnOrigin || (site !== "none" && site !== "same-origin")) {
    throw new Denial(403, "A page from another origin may not call this port.");
  }
}

function bears({ authorization = "" }: IncomingHttpHeaders, token: string): boolean {
  const given = /^bearer +(.+)/i.exec(authorization)?.[1] ?? "";
  // Node reads a header's bytes as Latin-1. Digests are of one length, whatever the token's.
  return timingSafeEqual(digestOf(Buffer.from(given, "latin1")), digestOf(Buffer.from(token)));
}

const digestOf = (bytes: Buffer): Buffer => createHash("sha256").update(bytes).digest();
