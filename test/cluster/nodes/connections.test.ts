import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import type { TLSSocket } from "node:tls";
import { expect, onTestFinished, test } from "vitest";
import { send, startGuard } from "../../../engines/guard.ts";
import { selfSigned } from "../../support/certificates.ts";
import { nodeThat, portOf, statusOf, upstreamOf } from "./fixtures.ts";

test.each([
  ["GET", 200, "image/x-icon", "", 2],
  ["OPTIONS", 200, "text/plain", "", 2],
  ...[400, 403, 405, 406, 413, 429].map((status) => ["GET", status, "application/json", "", 2]),
  ["GET", 200, "application/json", "NTLM abc", 2],
  ["GET", 401, "application/json", "negotiate abc", 2],
  ...[200, 201, 401, 404, 409].map((status) => ["POST", status, "application/json", "Basic abc", 1]),
] as [string, number, string, string, number][])(
  "after a %s that got %i %s as '%s', the next request makes it %i connections",
  async (method, status, type, authorization, count) => {
    const sockets = new Set();
    const node = await nodeThat(({ socket }, response) => {
      sockets.add(socket);
      response.writeHead(status, { "Content-Type": type }).end("x");
    });
    const upstream = upstreamOf([node]);
    expect(await statusOf(upstream, method, "/first", ["Authorization", authorization])).toBe(status);
    await statusOf(upstream, "GET", "/second");
    expect(sockets.size).toBe(count);
  },
);

async function secureNode(names: string, host: string) {
  const { cert, key } = selfSigned(names);
  const seen: object[] = [];
  const sockets = new Set();
  const server = createServer({ cert: readFileSync(cert), key: readFileSync(key) }, ({ socket, headers }, response) => {
    seen.push({ host: headers.host, sni: (socket as TLSSocket).servername });
    sockets.add(socket);
    response.end();
  });
  return { upstream: upstreamOf([`https://${host}:${await portOf(server)}`], readFileSync(cert)), seen, sockets };
}

test.each([
  ["DNS:localhost", "localhost", "localhost"],
  ["IP:127.0.0.1", "127.0.0.1", false],
])(
  "with a certificate for %s, a caller's Host changes neither the SNI nor the connection",
  async (names, host, sni) => {
    const { upstream, seen, sockets } = await secureNode(names, host);
    const hosts = ["a.example", "b.example:9280", "192.0.2.1", "a.example"];
    for (const given of hosts) await statusOf(upstream, "GET", "/_cat", ["Host", given]);
    await statusOf(upstream, "GET", "/_cat");
    expect(seen).toEqual([...hosts, expect.stringContaining(host)].map((sent) => ({ host: sent, sni })));
    expect(sockets.size).toBe(1);
  },
);

test.each(["localhost", "127.0.0.1"])("a certificate for the caller's Host does not pass for %s", async (host) => {
  const { upstream } = await secureNode("DNS:a.example", host);
  await expect(statusOf(upstream, "GET", "/_cat", ["Host", "a.example"])).rejects.toMatchObject({
    code: "ERR_TLS_CERT_ALTNAME_INVALID",
  });
});

test("everything is sent under a URL's path, and nothing climbs out of it", async () => {
  const seen: string[] = [];
  const node = await nodeThat(({ url = "" }, response) => response.end("{}", () => seen.push(url)));
  const guard = await startGuard({ upstream: { urls: [`${node}/es/a/`, `${node}/es/b`] } });
  onTestFinished(guard.close);
  for (const path of ["/..", "/x/../../y", "//%2e%2E/y", "/..%2fy", "/a%2fb/../../y", "/..;/y"]) {
    expect((await guard.request("GET", path)).status, path).toBe(400);
  }
  for (const path of ["/logs/_doc/..", "/_cat?q=/../../.."])
    expect((await guard.request("GET", path)).status).toBe(200);
  await guard.request("POST", "/logs/_search", { aggs: { a: { terms: { field: "host", size: 1e6 } } } });

  expect(seen.filter((url) => !/^\/es\/[ab]\/(?!\/)/.test(url))).toEqual([]);
  expect(seen.map((url) => url.slice("/es/a".length))).toEqual(
    expect.arrayContaining(["/", "/logs/_doc/..", "/logs/_search", expect.stringMatching(/^\/logs\/_search\?./)]),
  );
  expect((await send(guard.adminUrl, "GET", "/metrics")).body).toContain(`{node="${node}/es/b"} 1`);
});
