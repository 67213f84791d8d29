import { type IncomingMessage, type ServerResponse, STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import { GuardError } from "../../search/errors.ts";
import { LIMITS } from "../../search/limits.ts";
import { formatBytes, formatDuration, SECOND } from "../../search/units.ts";

/** Closing a socket with bytes unread resets it, and the caller may then lose the answer. */
const LINGER_MS = SECOND;

/** For a request that Node's parser gave up on. */
export function refuseMalformed({ code }: { code?: string }, socket: Socket): void {
  if (code === "ERR_HTTP_REQUEST_TIMEOUT" && socket.bytesRead > 0) {
    const limit = formatDuration(LIMITS.headersMs);
    hangUp(socket, new GuardError("request-timeout", `A request's headers must arrive within ${limit}.`));
  } else if (code === "HPE_HEADER_OVERFLOW") {
    const limit = formatBytes(LIMITS.headerBytes);
    hangUp(socket, new GuardError("bad-request", `A request's URL and headers may take ${limit}.`));
  } else if (code?.startsWith("HPE_")) {
    hangUp(socket, new GuardError("bad-request", `The request is not valid HTTP (${code}).`));
  } else {
    socket.destroy();
  }
}

export function refuseTunnel({ socket }: IncomingMessage): void {
  // Node has let go of this socket, and no longer hears its errors.
  socket.on("error", () => {}).resume();
  hangUp(socket, new GuardError("bad-request", "CONNECT is not served."));
}

function hangUp(socket: Socket & { _httpMessage?: ServerResponse | null }, error: GuardError): void {
  if (socket.writableEnded) return;
  // The answer would land in the middle of a reply, or be taken for that of an earlier request.
  const current = socket._httpMessage;
  if (!socket.writable || current?.headersSent || current?.req.complete) {
    socket.destroy();
    return;
  }
  const body = JSON.stringify(error);
  const head = [
    `HTTP/1.1 ${error.status} ${STATUS_CODES[error.status]}`,
    "content-type: application/json",
    `content-length: ${Buffer.byteLength(body)}`,
    "connection: close",
  ];
  socket.end(`${head.join("\r\n")}\r\n\r\n${body}`);
  setTimeout(() => socket.destroy(), LINGER_MS).unref();
}

const queues = new WeakMap<Socket, Set<ServerResponse>>();

/** Node never closes a pipelined response that still waits its turn when the caller leaves. */
export function closeWithConnection({ socket }: IncomingMessage, response: ServerResponse): void {
  if (response.socket) return;
  const queue = queues.get(socket) ?? startQueue(socket);
  queue.add(response);
  response.once("socket", () => queue.delete(response));
}

function startQueue(socket: Socket): Set<ServerResponse> {
  const queue = new Set<ServerResponse>();
  queues.set(socket, queue);
  socket.once("close", () => {
    for (const response of queue) response.destroy().emit("close");
  });
  return queue;
}
