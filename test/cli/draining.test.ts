import { once } from "node:events";
import { Agent, createServer, type IncomingMessage, request, type ServerResponse } from "node:http";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { send } from "../../engines/guard.ts";
import { startStub } from "../../engines/stub.ts";
import { termsOf } from "../proxy/fixtures.ts";
import { spawnGuard, until } from "../support/guard-process.ts";

const KEEP_ALIVE = { connection: "keep-alive" };

async function guardWithRequestInFlight(grace: string | number, workers: number) {
  const held: ServerResponse[] = [];
  const stub = await startStub({ handle: ({ url }, reply) => (url === "/_reindex" ? held.push(reply) : reply.end()) });
  onTestFinished(stub.close);
  const guard = await spawnGuard(stub.url, { shutdown: { grace } }, workers);
  const inFlight = send(guard.url, "POST", "/_reindex", undefined, KEEP_ALIVE).catch(String);
  return { guard, inFlight, upstream: await until(() => held[0]) };
}

function refusesConnections(url: string): Promise<boolean> {
  const socket = connect(Number(new URL(url).port), "127.0.0.1");
  return once(socket, "connect")
    .then(() => false, Boolean)
    .finally(() => socket.destroy());
}

test.each([
  ["SIGTERM", 0, 1],
  ["SIGINT", "1h", 1],
  ["SIGTERM", "50ms", 2],
  ["SIGINT", "1h", 2],
])("%s to the process group ends what is in flight, with grace %s and %i workers", async (signal, grace, workers) => {
  const { guard, inFlight, upstream } = await guardWithRequestInFlight(grace, workers);
  process.kill(-guard.child.pid, signal);
  await until(() => refusesConnections(guard.url));
  expect([(await guard.admin("/readyz")).status, (await guard.admin("/healthz")).status]).toEqual([503, 200]);
  upstream.end("done");
  expect(await inFlight).toMatchObject({ body: "done", headers: { connection: "close" } });
  expect(await guard.exit).toEqual([0, null]);
  expect([guard.logged("closing").length, await guard.stderr]).toEqual([1, ""]);
});

test.each([1, 2])("the grace is served unready, until a second signal, with %i workers", async (workers) => {
  const { guard, inFlight } = await guardWithRequestInFlight("1h", workers);
  const ask = () => send(guard.url, "GET", "/_cat", undefined, KEEP_ALIVE);
  expect((await ask()).headers.connection).toBe("keep-alive");
  guard.child.kill("SIGTERM");
  await until(() => guard.logged("closing")[0]);
  expect((await guard.admin("/readyz")).status).toBe(503);
  expect(await ask()).toMatchObject({ status: 200, headers: { connection: "close" } });
  guard.child.kill("SIGTERM");
  expect(await guard.exit).toEqual([143, null]);
  expect(await inFlight).toContain("socket hang up");
});

test.each([1, 2])("a cluster that is gone fails no probe, with %i workers", async (workers) => {
  const stub = await startStub();
  await stub.close();
  const guard = await spawnGuard(stub.url, {}, workers);
  expect((await send(guard.url, "GET", "/_cat")).status).toBeGreaterThan(500);
  expect([(await guard.admin("/readyz")).status, (await guard.admin("/healthz")).status]).toEqual([200, 200]);
});

/** Takes turns among the guards that were ready when last asked, over kept connections, and never retries. */
async function startBalancer(guards: { url: string; adminUrl: string }[]) {
  const agent = new Agent({ keepAlive: true });
  const served = new Map<string, number>();
  let ready = [...guards];
  let turn = 0;
  const probing = setInterval(async () => {
    const asked = [...guards];
    const answers = await Promise.all(asked.map(({ adminUrl }) => send(adminUrl, "GET", "/readyz").catch(() => {})));
    ready = asked.filter((_, at) => answers[at]?.status === 200);
  }, 100);
  const server = createServer((incoming, response) => {
    const { url } = ready[turn++ % ready.length];
    const { method, url: path, headers } = incoming;
    served.set(url, (served.get(url) ?? 0) + 1);
    const outgoing = request(url, { method, path, headers, agent }, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode)),
    );
    incoming.pipe(outgoing.on("error", () => response.destroy()));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    clearInterval(probing);
    agent.destroy();
    server.close().closeAllConnections();
  });
  return { url: `http://127.0.0.1:${server.address().port}`, served };
}

test("a rolling restart behind a balancer loses no request", { timeout: 90_000 }, async () => {
  const stub = await startStub({
    handle: (incoming, response) => incoming.resume().on("end", () => setTimeout(() => response.end("found"), 20)),
  });
  onTestFinished(stub.close);
  const start = () => spawnGuard(stub.url, { shutdown: { grace: "2s" } });
  const guards = await Promise.all([start(), start()]);
  const balancer = await startBalancer(guards);

  const options = {
    method: "POST",
    headers: { "content-type": "application/json" },
    agent: new Agent({ keepAlive: true }),
  };
  async function search(): Promise<string> {
    const sent = request(`${balancer.url}/logs/_search`, options).end(JSON.stringify(termsOf(5)));
    const [reply]: IncomingMessage[] = await once(sent, "response");
    return `${reply.statusCode} ${await text(reply)}`;
  }
  const outcomes: string[] = [];
  const done = new AbortController();
  onTestFinished(() => done.abort());
  const callers = Array.from({ length: 8 }, async () => {
    while (!done.signal.aborted && outcomes.length < 50_000) outcomes.push(await search().catch(String));
  });

  const underLoad = ({ url }: { url: string }) => until(() => (balancer.served.get(url) ?? 0) > 20);
  for (const [at, old] of [...guards].entries()) {
    await underLoad(old);
    old.child.kill("SIGTERM");
    expect(await old.exit).toEqual([0, null]);
    guards[at] = await start();
    await underLoad(guards[at]);
  }
  done.abort();
  await Promise.all(callers);
  expect(new Set(outcomes)).toEqual(new Set(["200 found"]));
});

test("a connection that is on its way to a worker as they stop listening is closed, not left hanging", {
  timeout: 60_000,
}, async () => {
  const { guard, inFlight, upstream } = await guardWithRequestInFlight(0, 2);
  const port = Number(new URL(guard.url).port);
  const signal = (pids: number[], name: string) => pids.map((pid) => process.kill(pid, name));
  const workers = guard.workerPids();
  // Held still, each worker finds the order to close ahead of the connections.
  signal(workers, "SIGSTOP");
  guard.child.kill("SIGINT");
  await until(() => guard.logged("closing")[0]);
  await sleep(200);
  const sockets = Array.from({ length: 200 }, () =>
    connect(port, "127.0.0.1")
      .on("error", () => {})
      .resume(),
  );
  for (const socket of sockets) socket.write("GET /_cat HTTP/1.1\r\nhost: a\r\n\r\n");
  await sleep(200);
  signal(workers, "SIGCONT");
  await expect.poll(() => sockets.filter(({ closed }) => !closed).length, { timeout: 8000 }).toBe(0);
  upstream.end("done");
  expect(await inFlight).toMatchObject({ body: "done" });
});
