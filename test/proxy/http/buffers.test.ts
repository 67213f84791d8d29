import { request, type ServerResponse } from "node:http";
import { gzipSync } from "node:zlib";
import { pino } from "pino";
import { expect, onTestFinished, test, vi } from "vitest";
import { send } from "../../../engines/guard.ts";
import { type StubOptions, startStub } from "../../../engines/stub.ts";
import { parseConfig } from "../../../src/config/load.ts";
import { createProxyApp } from "../../../src/proxy/app.ts";
import { startServices } from "../../../src/proxy/services.ts";
import { histogramOf, ndjson, STRICT, termsOf, withLimits } from "../fixtures.ts";

const MB = 2 ** 20;
const HEADERS = { "content-type": "application/json", connection: "keep-alive" };
const FULL = { status: 429, body: { error: { reason: expect.stringMatching(/:buffers-full].* 5mb /) } } };
const NEVER_FITS = { status: 413, body: { error: { reason: expect.stringMatching(/:body-too-large].* 4mb /) } } };
const padded = (bytes: number) => Buffer.from("{}".padEnd(bytes));

/** A guard with 4 MB for large requests, and 1 MB in reserve. Each test must leave all of it free. */
async function smallGuard(defaults: object = {}, options: StubOptions = {}) {
  withLimits({ bufferedBytes: 5 * MB, reservedBytes: MB });
  const stub = await startStub(options);
  const services = startServices(parseConfig({ upstream: { urls: [stub.url] }, defaults }), pino({ enabled: false }));
  const app = createProxyApp(services);
  const url = await app.listen({ host: "127.0.0.1", port: 0 });
  await services.cluster.firstLook;
  const { buffers } = services;
  onTestFinished(async () => {
    await vi
      .waitFor(() => expect(buffers.held).toBe(0))
      .finally(() => Promise.all([stub.close(), app.close(), services.stop()]));
  });
  const post = (body: object | string, headers = {}, path = "/_search") =>
    send(url, "POST", path, body, { ...HEADERS, ...headers });
  const begin = () => request(`${url}/_search`, { method: "POST", agent: false }).on("error", () => {});
  return { stub, buffers, post, begin };
}

test("stalled bodies crowd out large searches but not small ones, until their callers leave", async () => {
  const { buffers, post, begin } = await smallGuard();
  const stalled = begin();
  stalled.write(padded(3.8 * MB));
  await vi.waitUntil(() => buffers.held > 3.8 * MB);
  expect(await post(padded(MB / 2))).toMatchObject(FULL);
  expect((await post(padded(MB / 20))).status).toBe(200);
  stalled.destroy();
  await vi.waitUntil(() => buffers.held === 0);
  expect((await post(padded(MB / 2))).status).toBe(200);
});

test.each([
  ["bytes", padded(5 * MB), {}, FULL],
  ["decompressed bytes", gzipSync(padded(5 * MB)), { "content-encoding": "gzip" }, FULL],
  ["parsed values", Buffer.from(JSON.stringify({ ext: Array(50_000).fill({}) })), {}, NEVER_FITS],
])("%s count, and observe mode forwards what finds no room", async (_, body, headers, refusal) => {
  expect(await (await smallGuard()).post(body, headers)).toMatchObject(refusal);
  const { post, stub } = await smallGuard({ mode: "observe" });
  expect((await post(body, headers)).headers["x-bucketguard-action"]).toBe("would-reject");
  expect(stub.requests[0]?.body.equals(body)).toBe(true);
});

test.each([
  ["a measurement", "enforce", 1e6, true],
  ["a measurement in observe mode", "observe", 1e6, true],
  ["the cluster's answer", "enforce", 10, false],
])("what was parsed is held only while needed: waiting for %s", async (_, mode, size, isHeld) => {
  const waiting: ServerResponse[] = [];
  const { buffers, begin } = await smallGuard({ mode }, { handle: (_, response) => waiting.push(response) });
  const caller = begin().end(JSON.stringify({ ...termsOf(size), stats: Array(20_000).fill(1) }));
  await vi.waitUntil(() => waiting.length > 0);
  expect(buffers.held > MB).toBe(isHeld);
  caller.destroy();
});

test("a reply that outgrows the budget streams around a rejected item, unless it must be filtered too", async () => {
  const reply = () => ({ responses: [{ padding: "x".repeat(2 * MB) }] });
  const { post } = await smallGuard(STRICT, { reply });
  const searches = ndjson({}, histogramOf(100), {}, {});
  const [rejected, answered] = (await post(searches, {}, "/_msearch")).body.responses;
  expect([rejected.status, answered.padding.length]).toEqual([400, 2 * MB]);
  expect((await post(searches, {}, "/_msearch?filter_path=responses")).status).toBe(429);
});
