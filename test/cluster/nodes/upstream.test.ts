import { once } from "node:events";
import type { Socket } from "node:net";
import { pino } from "pino";
import { expect, onTestFinished, test, vi } from "vitest";
import { startGuard } from "../../../engines/guard.ts";
import { type StubOptions, startStub } from "../../../engines/stub.ts";
import { lookUp } from "../../../src/cluster/facts/look-up.ts";
import { Upstream } from "../../../src/cluster/nodes/upstream.ts";
import { termsOf } from "../../proxy/fixtures.ts";

async function node(options?: StubOptions) {
  const stub = await startStub(options);
  onTestFinished(stub.close);
  return stub;
}

async function guardOf(...nodes: { url: string }[]) {
  const guard = await startGuard({ upstream: { urls: nodes.map(({ url }) => url) } });
  onTestFinished(guard.close);
  const statuses = async (count: number, path = "/_bulk", body: object | string = "{}\n") => {
    const seen = new Set<number>();
    for (let sent = 0; sent < count; sent++) seen.add((await guard.request("POST", path, body)).status);
    return [...seen];
  };
  return { ...guard, statuses, said: (message: string) => guard.logs.filter(({ msg }) => msg === message) };
}

test("requests are spread, a dead node is skipped, and it is taken back", async () => {
  const [first, second] = [await node(), await node()];
  const guard = await guardOf(first, second);
  await guard.statuses(10);
  expect([first.requests.length, second.requests.length]).toEqual([5, 5]);

  await second.close();
  expect(await guard.statuses(10)).toEqual([200]);
  expect(first.requests).toHaveLength(15);
  expect(guard.said("a node is down")).toMatchObject([{ node: expect.stringContaining(second.url) }]);

  const revived = await node({ port: Number(new URL(second.url).port) });
  await vi.waitUntil(() => guard.said("a node is back").length > 0, 5000);
  await guard.statuses(10);
  expect(revived.requests.length).toBeGreaterThanOrEqual(4);
});

test("a streamed body that met a dead node reaches the next one whole, and once", async () => {
  const [alive, dead] = [await node(), await node()];
  const guard = await guardOf(alive, dead);
  await dead.close();
  const body = Buffer.alloc(2 ** 22, "0123456");
  expect(await guard.statuses(2, "/_bulk", body)).toEqual([200]);
  expect(guard.said("a node is down")).toHaveLength(1);
  expect(alive.requests.map((received) => received.body.equals(body))).toEqual([true, true]);
});

test("a request that a node may have read is not sent to another", async () => {
  let received = 0;
  const handle: StubOptions["handle"] = ({ socket }) => {
    received++;
    socket.resetAndDestroy();
  };
  const guard = await guardOf(await node({ handle }), await node({ handle }));
  expect(await guard.statuses(1)).toEqual([502]);
  expect(received).toBe(1);
});

test("with every node down, the first request after one returns succeeds", async () => {
  const [first, second] = [await node(), await node()];
  const guard = await guardOf(first, second);
  await Promise.all([first.close(), second.close()]);
  expect(await guard.statuses(2)).toEqual([502]);
  await node({ port: Number(new URL(second.url).port) });
  expect(await guard.statuses(2)).toEqual([200]);
});

test("looks and measurements skip a dead node", async () => {
  const [alive, dead] = [await node(), await node()];
  await dead.close();
  const guard = await guardOf(dead, alive, dead);
  expect(guard.said("read the cluster's version and limits")).toHaveLength(1);
  await guard.request("POST", "/logs/_search", termsOf(1e6));
  // The search itself is the last, after its probes.
  expect(alive.requests.length).toBeGreaterThan(1);
});

test.each(["destroy", "resetAndDestroy"] as const)(
  "a connection that the node has just left by %s fails nothing",
  async (leave) => {
    let last: Socket | undefined;
    const stub = await node({
      handle({ socket }, response) {
        last = socket;
        response.end("{}");
      },
    });
    const upstream = new Upstream([stub.url], undefined, pino({ enabled: false }));
    onTestFinished(() => upstream.stop());
    for (let round = 0; round < 20; round++) {
      expect(await lookUp(upstream, undefined, "/_cluster/health")).toEqual({ status: 200, reply: {} });
      await new Promise(setImmediate);
      if (last) await once(last[leave](), "close");
    }
  },
);
