import { once } from "node:events";
import { createServer, type RequestListener, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { pino } from "pino";
import { onTestFinished } from "vitest";
import { Upstream } from "../../../src/cluster/nodes/upstream.ts";

export async function portOf(server: Server): Promise<number> {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return (server.address() as AddressInfo).port;
}

export const nodeThat = async (answer: RequestListener): Promise<string> =>
  `http://127.0.0.1:${await portOf(createServer(answer))}`;

export function upstreamOf(urls: string[], ca?: Buffer): Upstream {
  const upstream = new Upstream(urls, ca, pino({ enabled: false }));
  onTestFinished(() => upstream.stop());
  return upstream;
}

export async function statusOf(upstream: Upstream, method: string, path: string, headers: string[] = []) {
  const { statusCode, body } = await upstream.request({ method, path, headers });
  await body.text();
  return statusCode;
}
