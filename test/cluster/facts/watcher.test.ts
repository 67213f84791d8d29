import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { pino } from "pino";
import { expect, onTestFinished, test, vi } from "vitest";
import { send, startGuard } from "../../../engines/guard.ts";
import { type Stub, type StubOptions, startStub } from "../../../engines/stub.ts";
import { startServers } from "../../../src/cli/serve.ts";
import { QUESTIONS } from "../../../src/cluster/facts/questions.ts";
import { parseConfig } from "../../../src/config/load.ts";
import { startServices } from "../../../src/proxy/services.ts";
import { guardedStub } from "../../proxy/fixtures.ts";

const silent = pino({ enabled: false });
const maxBuckets = (value: number) => ({ search: { max_buckets: String(value) } });

async function stubbed(options?: StubOptions): Promise<Stub> {
  const stub = await startStub(options);
  onTestFinished(stub.close);
  return stub;
}

async function watch(stub: Stub, upstream: object = {}) {
  const { cluster, stop } = startServices(parseConfig({ upstream: { urls: [stub.url], ...upstream } }), silent);
  onTestFinished(stop);
  await cluster.firstLook;
  return cluster;
}

test.each([
  [{ transient: maxBuckets(1), persistent: maxBuckets(2), defaults: maxBuckets(3) }, 1],
  [{ persistent: maxBuckets(2), defaults: maxBuckets(3) }, 2],
  [{}, undefined],
])("takes the setting that is in force of %j", async (settings, expected) => {
  const stub = await stubbed();
  stub.cluster.settings = settings;
  expect((await watch(stub)).facts.maxBuckets).toBe(expected);
});

test("takes the smallest breaker that is switched on", async () => {
  const stub = await stubbed();
  stub.cluster.breakers = [300, -1, 200];
  expect((await watch(stub)).facts.requestBreakerBytes).toBe(200);
});

test.for([
  [["master"], 900],
  [["cluster_manager", "ingest"], 900],
  [[], 900],
  [["data_frozen"], 100],
  [["master", "data"], 100],
  [["search"], 100],
] as const)("beside a data node, a small one with the roles %j gives a breaker of %i", ([roles, expected]) => {
  const node = (roles: string[], bytes: number) => ({ roles, breakers: { request: { limit_size_in_bytes: bytes } } });
  const question = QUESTIONS.find(({ about }) => about === "breaker");
  expect(question?.path).toContain("nodes.*.roles");
  const nodes = { small: node([...roles], 100), large: node(["data_hot"], 900) };
  expect(question?.read({ nodes })).toEqual({ requestBreakerBytes: expected });
});

test("does not ask for an engine that it is given", async () => {
  const stub = await stubbed();
  const { facts } = await watch(stub, { engine: "opensearch@2.19" });
  expect(facts.engine.name).toBe("opensearch");
  expect(stub.looks.map(({ url }) => url)).not.toContain("/");
});

test.each([
  [{ apiKey: "a2V5" }, "ApiKey a2V5"],
  [{ username: "guard", password: "pw" }, "Basic Z3VhcmQ6cHc="],
  [undefined, undefined],
])("looks with the credentials %j", async (auth, header) => {
  const stub = await stubbed();
  await watch(stub, { auth });
  expect(new Set(stub.looks.map(({ headers }) => headers.authorization))).toEqual(new Set([header]));
});

test("follows a change within 15 s, and keeps what the cluster stops telling", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
  const stub = await stubbed();
  const cluster = await watch(stub);
  stub.cluster.settings = { transient: maxBuckets(500) };
  stub.cluster.breakers = [];
  vi.advanceTimersByTime(15_000);
  await vi.waitFor(() => expect(cluster.facts).toMatchObject({ maxBuckets: 500, requestBreakerBytes: 2 ** 30 }));
});

test("starts while the cluster is down, and learns it when it comes up", async () => {
  const gone = await startStub();
  await gone.close();
  const cluster = await watch(gone);
  expect(cluster).toMatchObject({ hasLooked: true, facts: { engine: { name: "unknown" } } });
  await stubbed({ engine: "opensearch@3.1.0", port: Number(new URL(gone.url).port) });
  await vi.waitFor(() => expect(cluster.facts.engine).toMatchObject({ name: "opensearch", major: 3 }), 10_000);
});

test("is ready once the first look has ended, even in a refusal", async () => {
  const stub = await stubbed();
  let refuse = (): void => {};
  const refused = new Promise<void>((resolve) => {
    refuse = resolve;
  });
  stub.cluster.status = 403;
  stub.cluster.answersAfter = refused;
  const config = parseConfig({ listen: { port: 0 }, admin: { port: 0 }, upstream: { urls: [stub.url] } });
  const { adminUrl, ready, close } = await startServers(config, silent);
  onTestFinished(close);
  expect((await send(adminUrl, "GET", "/healthz")).status).toBe(200);
  expect((await send(adminUrl, "GET", "/readyz")).status).toBe(503);
  refuse();
  await ready;
  expect((await send(adminUrl, "GET", "/readyz")).status).toBe(200);
});

test("logs what it has learnt", async () => {
  const { guard } = await guardedStub();
  expect(guard.logs).toContainEqual(expect.objectContaining({ engine: "elasticsearch@8.19.4", maxBuckets: 65_536 }));
});

const http = (status: string, body: string) =>
  `HTTP/1.1 ${status}\r\nconnection: close\r\ncontent-length: ${body.length}\r\n\r\n${body}`;

test.for([
  ["a web page", "http", http("200 OK", "<html>"), "is not Elasticsearch or OpenSearch"],
  ["another JSON API", "http", http("200 OK", "{}"), "is not Elasticsearch or OpenSearch"],
  ["a redirect to a login", "http", http("302 Found", ""), "is not Elasticsearch or OpenSearch"],
  ["a server with no such pages", "http", http("404 Not Found", ""), "is not Elasticsearch or OpenSearch"],
  ["a TLS proxy", "http", http("400 Bad Request", "The plain HTTP request was sent to HTTPS port"), "write https://"],
  ["a transport port", "http", "This is not an HTTP port", "not its transport port"],
  ["a plain port under https://", "https", http("400 Bad Request", ""), "write http://"],
] as const)("%s is named once", async ([, scheme, reply, advice]) => {
  const server = createServer((socket) => socket.on("error", () => {}).once("data", () => socket.end(reply)));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const url = `${scheme}://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const guard = await startGuard({ upstream: { urls: [url], tiers: { data_cold: { indices: ["old-*"] } } } });
  onTestFinished(guard.close);
  expect(guard.logs.filter(({ costs }) => costs)).toMatchObject([{ level: 40, msg: expect.stringContaining(advice) }]);
});

test("logs a cause once while it lasts, and that it has ended", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
  const stub = await stubbed();
  stub.cluster.status = 401;
  const guard = await startGuard({ upstream: { urls: [stub.url] } });
  onTestFinished(guard.close);
  const lookUntil = (isDone: () => boolean) =>
    vi.waitUntil(() => isDone() || void vi.advanceTimersByTime(1000), { timeout: 20_000, interval: 10 });
  await lookUntil(() => stub.looks.length >= 9);
  expect(guard.logs.filter(({ level }) => level === 40)).toMatchObject([
    { msg: expect.stringContaining("Set upstream.auth") },
  ]);
  stub.cluster.status = 200;
  await lookUntil(() => guard.logs.some(({ maxBuckets }) => maxBuckets === 65_536));
  expect((await send(guard.adminUrl, "GET", "/cluster")).body.problems).toEqual([]);
});
