import { request } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { startGuard } from "../../engines/guard.ts";
import { startEngine } from "../../engines/index.ts";
import { ENGINE_IDS, onEngines, uniqueName } from "../support/shared-engines.ts";

const CALLERS = 4;

/** Tests every event against each filter, so it takes seconds and little memory. */
const SLOW_SEARCH = {
  size: 0,
  aggs: {
    statuses: {
      terms: { field: "status" },
      aggs: {
        sizes: { filters: { filters: Array.from({ length: 1000 }, (_, gte) => ({ range: { bytes: { gte } } })) } },
      },
    },
  },
};

/** The task list of 7.6 does not say which tasks are cancelled. */
const TELL_OF_CANCELLING = ENGINE_IDS.filter((id) => id !== "elasticsearch-7.6");

onEngines(TELL_OF_CANCELLING, (engine) => {
  test("a caller that leaves cancels its search", async () => {
    const guard = await startGuard({ upstream: { urls: [engine.url] } });
    onTestFinished(guard.close);
    const id = uniqueName("leaver");
    async function tasks() {
      const { body } = await engine.request("GET", "/_tasks?actions=indices:data/read/search&group_by=none&detailed");
      // The guard's probes carry the caller's id too.
      return body.tasks.filter(
        ({ headers, description }) => headers["X-Opaque-Id"] === id && description.includes('"sizes":{"filters"'),
      );
    }
    const headers = { "content-type": "application/json", "x-opaque-id": id };
    const caller = request(`${guard.url}/events/_search?request_cache=false`, { method: "POST", headers });
    caller.on("error", () => {}).end(JSON.stringify(SLOW_SEARCH));
    await vi.waitUntil(async () => (await tasks()).some(({ cancelled }) => !cancelled), 30_000);
    caller.destroy();
    await vi.waitFor(async () => expect((await tasks()).filter(({ cancelled }) => !cancelled)).toEqual([]), 3000);
  });
});

onEngines(["elasticsearch-7.17"], (steady) => {
  test("a restart under load fails only what was in flight, or had no node to go to", async () => {
    const engine = await startEngine(steady.id, { heap: "512m" });
    const pair = await startGuard({ upstream: { urls: [steady.url, engine.url] } });
    const lone = await startGuard({ upstream: { urls: [engine.url] } });
    onTestFinished(async () => void (await Promise.all([pair.close(), lone.close(), engine.stop()])));

    const replies: { status: number; sentAt: number; node?: string }[] = [];
    let isRunning = true;
    const load = Array.from({ length: CALLERS }, async () => {
      while (isRunning) {
        const sentAt = Date.now();
        const { status, body } = await pair.request("GET", "/_nodes/_local/os?filter_path=nodes.*.transport_address");
        replies.push({ status, sentAt, node: JSON.stringify(body.nodes) });
        await sleep(20);
      }
    });
    const answeredSince = (time: number) =>
      new Set(replies.filter(({ status, sentAt }) => status === 200 && sentAt > time).map(({ node }) => node));
    try {
      await vi.waitUntil(() => answeredSince(0).size === 2, 10_000);
      const restart = engine.restart();
      await vi.waitUntil(() => pair.logs.some(({ msg }) => msg === "a node is down"), 10_000);
      expect((await lone.request("GET", "/")).status).toBe(502);
      await restart;
      const backAt = Date.now();
      expect((await lone.request("GET", "/")).status).toBe(200);
      await vi.waitUntil(() => answeredSince(backAt).size === 2, 10_000);
    } finally {
      isRunning = false;
      await Promise.all(load);
    }
    expect(replies.filter(({ status }) => status !== 200).length).toBeLessThanOrEqual(CALLERS);
  });
});
