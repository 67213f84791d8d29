import { Agent, createServer, request } from "node:http";
import type { AddressInfo } from "node:net";
import { listenOnOwnPort } from "../../engines/ports.ts";

/** The `periodSeconds` of the chart's readiness probe is five; a Service drops a pod that is being deleted sooner. */
const CHECK_EVERY = 1000;

export interface Backend {
  url: string;
  adminUrl: string;
}

/** Sends each request to the next backend whose `/readyz` last said 200. It tries nothing twice, so every fault shows. */
export async function startBalancer(backends: Set<Backend>): Promise<{ url: string; close(): void }> {
  let [ready, turn] = [[...backends], 0];
  const check = setInterval(async () => {
    const all = [...backends];
    const answers = await Promise.all(all.map(({ adminUrl }) => fetch(`${adminUrl}/readyz`).catch(() => undefined)));
    ready = all.filter((_, at) => answers[at]?.ok);
  }, CHECK_EVERY);
  const agent = new Agent({ keepAlive: true });
  const server = createServer((incoming, response) => {
    const { method, url, headers } = incoming;
    const backend = ready[turn++ % ready.length];
    if (!backend) return void response.writeHead(503).end();
    const relayed = request(backend.url + url, { method, headers, agent }, (reply) => {
      const { connection: _, ...others } = reply.headers;
      reply.on("error", () => response.destroy()).pipe(response.writeHead(reply.statusCode ?? 502, others));
    });
    incoming.pipe(relayed.on("error", () => response.destroy()));
  });
  await listenOnOwnPort(server);
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close() {
      clearInterval(check);
      server.close().closeAllConnections();
      agent.destroy();
    },
  };
}
