import type { Server, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { Server as TlsServer } from "node:tls";

type HttpSocket = Socket & { _httpMessage?: ServerResponse | null };

/**
 * Returns a function after which every reply that has not begun says `Connection: close`.
 * A caller that is told so cannot send on a connection just as the guard closes it.
 */
export function keepAliveSwitch(server: Server): () => void {
  const sockets = new Set<HttpSocket>();
  server.on(server instanceof TlsServer ? "secureConnection" : "connection", (socket: Socket) => {
    sockets.add(socket);
    socket.once("close", () => sockets.delete(socket));
  });
  return () => {
    server.prependListener("request", (_request, response) => makeLast(response));
    for (const { _httpMessage: response } of sockets) if (response && !response.headersSent) makeLast(response);
  };
}

/** After a `setHeader`, Node would keep only one of a reply's repeated headers. */
function makeLast(response: ServerResponse): void {
  response.shouldKeepAlive = false;
}
