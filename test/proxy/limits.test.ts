import { monitorEventLoopDelay } from "node:perf_hooks";
import { expect, test } from "vitest";
import { every, lastDays, nest } from "../support/searches.ts";
import { guardedStub, ndjson, withLimits } from "./fixtures.ts";

const MB = 2 ** 20;

test("an _msearch whose rewrites would outgrow the buffers is refused before any is made", async () => {
  withLimits({ bufferedBytes: 20 * MB, reservedBytes: MB });
  const indices = Object.fromEntries(
    Array.from({ length: 10_000 }, (_, n) => [`logs-${n % 2 ? "new" : "old"}-${n}`, []]),
  );
  const settings = {
    upstream: { tiers: { data_frozen: { indices: ["logs-old-*"] } } },
    defaults: { tiers: { exclude: ["data_frozen"] } },
  };
  const { guard, stub } = await guardedStub(settings, { engine: "opensearch@2.19.6", indices });
  const reply = await guard.request("POST", "/logs-*/_msearch", ndjson({}, {}).repeat(1000));
  expect(reply).toMatchObject({
    status: 429,
    body: { error: { reason: expect.stringContaining("rewritten searches") } },
  });
  expect(stub.requests).toEqual([]);
  const metrics = await (await fetch(`${guard.adminUrl}/metrics`)).text();
  expect(metrics).not.toMatch(/action="rewrite".* [1-9]/);
});

test("a search in ?source= and a rendered template count against the buffers", async () => {
  withLimits({ bufferedBytes: 5 * MB, reservedBytes: MB });
  const intricate = { stats: Array(5000).fill({}) };
  const { guard } = await guardedStub({}, { reply: () => ({ template_output: intricate }) });
  const source = `source=${encodeURIComponent(JSON.stringify(intricate))}&source_content_type=application/json`;
  expect((await guard.request("GET", `/_search?${source}`)).status).toBe(413);
  expect((await guard.request("POST", "/_search/template", { id: "large" })).status).toBe(429);
});

test("hundreds of capped searches in one request leave the event loop its turns", async () => {
  const { guard } = await guardedStub();
  const capped = { query: lastDays(30), aggs: nest(every("1s", { extended_bounds: { min: "now-30d", max: "now" } })) };
  const delays = monitorEventLoopDelay();
  const start = performance.now();
  delays.enable();
  expect((await guard.request("POST", "/_msearch", ndjson({}, capped).repeat(600))).status).toBe(200);
  delays.disable();
  expect(delays.max / 1e6).toBeLessThan((performance.now() - start) / 2);
});

test("a search past a reading limit is told the setting that lets it pass, which does", async () => {
  const filter = Array.from({ length: 8 }, () => ({ terms: { id: Array(65_000).fill(1) } }));
  const sendWith = async (defaults) =>
    (await guardedStub({ defaults })).guard.request("POST", "/logs/_search", { query: { bool: { filter } } });
  expect((await sendWith({})).body.error.reason).toMatch(/too-many-values.* onUnreadable: pass\.$/);
  expect((await sendWith({ onUnreadable: "pass" })).status).toBe(200);
});
