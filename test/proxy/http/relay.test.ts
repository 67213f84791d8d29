import { once } from "node:events";
import { Agent, type IncomingMessage, request, type ServerResponse } from "node:http";
import { connect } from "node:net";
import type { Writable } from "node:stream";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { fastify } from "fastify";
import { pino } from "pino";
import { expect, onTestFinished, test, vi } from "vitest";
import { send } from "../../../engines/guard.ts";
import { startStub } from "../../../engines/stub.ts";
import { parseConfig } from "../../../src/config/load.ts";
import { proxyPlugin } from "../../../src/proxy/plugin.ts";
import { startServices } from "../../../src/proxy/services.ts";
import { guardedStub } from "../fixtures.ts";

const MB = Buffer.alloc(2 ** 20, "x");

/** Writes until nothing has drained for a while, and gives the megabytes written. */
async function writeUntilBlocked(stream: Writable, most: number): Promise<number> {
  for (let written = 1; written <= most; written++) {
    if (!stream.write(MB) && !(await Promise.race([once(stream, "drain"), sleep(500)]))) return written;
  }
  return most;
}

/** A stub whose requests the test answers itself. */
async function manual() {
  const calls: { request: IncomingMessage; response: ServerResponse }[] = [];
  const { guard } = await guardedStub({}, { handle: (request, response) => calls.push({ request, response }) });
  return { guard, calls, firstCall: () => vi.waitUntil(() => calls[0], 5000) };
}

test.each([
  ["GET", "/logs/_doc/a%2Fb%2B+c?x=%41;y&x=2"],
  ["PUT", "/logs/_doc/.."],
  ["DELETE", "/logs/_doc/%2e%2e%2F"],
  ["POST", "//logs/./_doc/100%"],
  ["PATCH", "/%ff"],
  ["PROPFIND", "/logs"],
])("%s %s arrives as it was sent", async (method, url) => {
  const { guard, stub } = await guardedStub();
  const reply = await guard.request(method, url, "{ not json", { "content-type": "nonsense" });
  expect(stub.requests).toMatchObject([{ method, url, body: Buffer.from("{ not json") }]);
  expect(reply.status).toBe(200);
  expect(reply.headers).not.toHaveProperty("x-bucketguard-action");
});

test("request headers keep their case and repeats, less those of this hop", async () => {
  const { guard, stub } = await guardedStub({ upstream: { auth: { apiKey: "ours" } } });
  await guard.request("POST", "http://elsewhere.invalid/_bulk", "{}\n", {
    "X-Twice": ["a", "b"],
    host: "elsewhere.invalid",
    connection: "close, X-Hop",
    "x-hop": "1",
    te: "trailers",
    expect: "100-continue",
  });
  const [received] = stub.requests;
  expect(received?.url).toBe("/_bulk");
  expect(received?.rawHeaders.join()).toContain("X-Twice,a,X-Twice,b");
  expect(received?.headers).toEqual({
    host: new URL(stub.url).host,
    connection: "keep-alive",
    "content-type": "application/x-ndjson",
    "content-length": "3",
    "x-twice": "a, b",
  });
});

test("a 503 reaches the caller with its headers, and nothing is sent again", async () => {
  const { guard, calls, firstCall } = await manual();
  const reply = guard.request("GET", "/_cluster/health");
  (await firstCall()).response.writeHead(503, ["Warning", "a", "Warning", "b", "Keep-Alive", "timeout=9"]).end("busy");
  expect(await reply).toMatchObject({ status: 503, body: "busy", headers: { warning: "a, b" } });
  expect((await reply).headers).not.toHaveProperty("keep-alive");
  expect(calls).toHaveLength(1);
});

test("HEAD keeps the length of the body that it lacks", async () => {
  const { guard } = await guardedStub(
    {},
    { handle: (_, response) => response.writeHead(200, ["content-length", "42"]).end() },
  );
  expect(await guard.request("HEAD", "/logs")).toMatchObject({ body: "", headers: { "content-length": "42" } });
});

test("a GET with a body keeps its connection to the cluster", async () => {
  const { guard, stub } = await guardedStub();
  for (let sent = 0; sent < 10; sent++) await guard.request("GET", "/logs/_count", {});
  expect(new Set(stub.requests.map(({ remotePort }) => remotePort)).size).toBeLessThanOrEqual(3);
});

test("an upload streams, no faster than the cluster reads", async () => {
  const { guard, firstCall } = await manual();
  const upload = request(`${guard.url}/_bulk`, { method: "POST", agent: false });
  const written = await writeUntilBlocked(upload, 200);
  expect(written).toBeLessThan(100);
  upload.end();
  const call = await firstCall();
  call.response.end(String((await text(call.request)).length));
  const [reply] = await once(upload, "response");
  expect(Number(await text(reply))).toBe(written * MB.length);
});

test.each(["keep-alive", "close"])("a reply streams, no faster than the caller reads (%s)", async (connection) => {
  const { guard, firstCall } = await manual();
  const responded = once(request(`${guard.url}/logs/_search`, { agent: false }).end(), "response");
  const { response } = await firstCall();
  const written = await writeUntilBlocked(response.setHeader("connection", connection), 200);
  expect(written).toBeLessThan(100);
  response.end();
  const [reply] = await responded;
  expect((await text(reply)).length).toBe(written * MB.length);
});

test.each(["/logs/_search", "/_reindex"])("a caller that leaves %s closes the cluster's connection", async (path) => {
  const { guard, firstCall } = await manual();
  const caller = request(guard.url + path, { method: "POST", agent: false }).on("error", () => {});
  caller.end("{}");
  const { request: upstream } = await firstCall();
  const { socket } = upstream;
  caller.destroy();
  await vi.waitFor(() => expect(socket.destroyed).toBe(true));
  expect(guard.logs.filter(({ level }) => Number(level) > 30)).toEqual([]);
});

test("an upload that is cut short does not look whole to the cluster", async () => {
  const { guard, firstCall } = await manual();
  const upload = request(`${guard.url}/_bulk`, { method: "POST", agent: false }).on("error", () => {});
  upload.write("{}\n");
  const body = text((await firstCall()).request);
  upload.destroy();
  await expect(body).rejects.toThrow("aborted");
});

test("a reply that is cut short does not look whole to the caller", async () => {
  const { guard, firstCall } = await manual();
  const reply = guard.request("GET", "/_cat/indices");
  const { response } = await firstCall();
  response.write("partial", () => response.destroy());
  await expect(reply).rejects.toThrow();
});

test("a cluster that hangs up before answering gives a 502, and nothing is sent again", async () => {
  const { guard, calls, firstCall } = await manual();
  const reply = guard.request("GET", "/logs/_doc/1");
  (await firstCall()).response.destroy();
  expect((await reply).status).toBe(502);
  expect(calls).toHaveLength(1);
});

test("a cluster that is down gives a 502 in the engine's shape, and the connection lives on", async () => {
  const { guard, stub } = await guardedStub();
  await stub.close();
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => agent.destroy());
  for (const reused of [false, true]) {
    const upload = request(`${guard.url}/_bulk`, { method: "POST", agent, headers: { "x-opaque-id": "job-7" } });
    const [[reply]] = await Promise.all([once(upload, "response"), once(upload.end(Buffer.alloc(2 ** 24)), "finish")]);
    const cause = { type: "connect_transport_exception", reason: expect.stringContaining(":upstream-unreachable]") };
    expect(JSON.parse(await text(reply))).toEqual({ error: { root_cause: [cause], ...cause }, status: 502 });
    expect(reply.headers).toMatchObject({ "x-opaque-id": "job-7", "x-elastic-product": "Elasticsearch" });
    expect(upload.reusedSocket).toBe(reused);
    await vi.waitUntil(() => Object.keys(agent.freeSockets).length > 0);
  }
});

test("an answer that comes before the upload ends reaches the caller", async () => {
  const { guard } = await guardedStub({}, { handle: (_, response) => response.writeHead(413).end("too long") });
  const caller = connect(Number(new URL(guard.url).port), "127.0.0.1");
  onTestFinished(() => void caller.destroy());
  caller.write(`POST /_bulk HTTP/1.1\r\nhost: guard\r\ncontent-length: ${2 ** 30}\r\n\r\n{}`);
  expect(String(await once(caller, "data"))).toMatch(/^HTTP\/1.1 413/);
});

test("the plugin mounts under a prefix of another app", async () => {
  const stub = await startStub();
  const services = startServices(parseConfig({ upstream: { urls: [stub.url] } }), pino({ enabled: false }));
  const app = fastify().register(proxyPlugin, { prefix: "/es", services });
  onTestFinished(async () => void (await Promise.all([app.close(), services.stop(), stub.close()])));
  await send(await app.listen({ host: "127.0.0.1", port: 0 }), "POST", "/es/_bulk?a", "{}\n", {
    "content-type": "text/plain",
  });
  expect(stub.requests).toMatchObject([{ url: "/_bulk?a", body: Buffer.from("{}\n") }]);
});
