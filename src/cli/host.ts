import { once } from "node:events";
import { createServer } from "node:net";

/** `::` is every address of both families. A kernel without IPv6 refuses it, and there that is `0.0.0.0`. */
export async function bindable(host: string): Promise<string> {
  if (host !== "::") return host;
  const server = createServer((socket) => socket.destroy()).listen({ host, port: 0, exclusive: true });
  try {
    await once(server, "listening");
  } catch {
    return "0.0.0.0";
  }
  await once(server.close(), "close");
  return host;
}
