import { once } from "node:events";
import { createServer, request } from "node:http";
import { buffer } from "node:stream/consumers";

/** Sits between the guard and a real engine, and keeps the bodies of the searches that pass. It can make the heap seem small. */
export async function startTap(engineUrl, breakerBytes?) {
  const bodies: string[] = [];
  const server = createServer(async (incoming, response) => {
    const { method, url: path, headers } = incoming;
    const body = await buffer(incoming);
    if (path.includes("search") && method === "POST") bodies.push(body.toString());
    request(engineUrl, { method, path, headers }, async (reply) => {
      if (!breakerBytes || !path.startsWith("/_nodes/stats/breaker"))
        reply.pipe(response.writeHead(reply.statusCode, reply.headers));
      else response.end(String(await buffer(reply)).replace(/(?<="limit_size_in_bytes":)\d+/g, breakerBytes));
    })
      .on("error", () => response.destroy())
      .end(body);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    /** What has passed since the last call. */
    take: () => bodies.splice(0),
    close() {
      server.close();
      server.closeAllConnections();
    },
  };
}
