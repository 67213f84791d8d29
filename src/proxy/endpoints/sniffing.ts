import type { IncomingMessage } from "node:http";
import { isIPv6 } from "node:net";
import { TLSSocket } from "node:tls";
import { applyEdits, type Edit } from "../../search/edits.ts";
import { asObject, type JsonObject } from "../../search/json.ts";
import { BufferedReply } from "../http/buffered-reply.ts";
import type { Exchange } from "../http/exchange.ts";
import { send } from "../http/relay.ts";
import { decodeSegment, pathOf } from "../http/url.ts";

const NODES_INFO = /^\/_nodes\/(?:(?!stats\/)[^/]+\/)?([^/]+)\/*$/;
const HOST = /^(\[[\da-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?$/i;

export function isSniffing({ request, url }: Exchange): boolean {
  if (request.method !== "GET" || !url.startsWith("/_nodes/")) return false;
  const [, metrics = ""] = NODES_INFO.exec(pathOf(url)) ?? [];
  return decodeSegment(metrics).split(",").includes("http");
}

/** A client that sniffs connects to each node's `publish_address`, so each is given as the guard's. */
export async function deliverSniffed(exchange: Exchange): Promise<void> {
  const reply = await send(exchange, { headers: { "accept-encoding": undefined } });
  if (reply.status !== 200) return reply.passOn();
  const held = new BufferedReply(exchange, reply);
  held.replace(withAddress(await held.whole(), addressReached(exchange.request)), []);
}

function addressReached({ headers, socket }: IncomingMessage): string {
  const [, host, port] = HOST.exec(headers.host ?? "") ?? [];
  if (host === undefined) {
    const { localAddress = "", localPort } = socket;
    return `${isIPv6(localAddress) ? `[${localAddress}]` : localAddress}:${localPort}`;
  }
  const isSecure = socket instanceof TLSSocket || headers["x-forwarded-proto"] === "https";
  return `${host}:${port ?? (isSecure ? 443 : 80)}`;
}

function withAddress(reply: Buffer, address: string): Buffer {
  const text = reply.toString();
  const edits: Edit[] = [];
  for (const [id, node] of Object.entries(nodesIn(text))) {
    const http = asObject(asObject(node).http);
    if (http.publish_address) edits.push({ path: ["nodes", id, "http", "publish_address"], set: address });
    if (http.bound_address) edits.push({ path: ["nodes", id, "http", "bound_address"], set: [address] });
  }
  return edits.length > 0 ? Buffer.from(applyEdits(text, edits)) : reply;
}

/** None in a reply that is not JSON, which is a person's: clients sniff in JSON. */
function nodesIn(text: string): JsonObject {
  try {
    return asObject(JSON.parse(text).nodes);
  } catch {
    return {};
  }
}
