import type { IncomingMessage } from "node:http";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { LIMITS } from "../../../src/search/limits.ts";
import { guardedStub, withLimits } from "../fixtures.ts";

function open(url: string, sent: string) {
  const socket = connect(Number(new URL(url).port), "127.0.0.1");
  onTestFinished(() => void socket.destroy());
  socket.write(sent);
  return socket;
}

test.each([
  ["what is not HTTP", "hello\r\n\r\n", 400, "bad-request"],
  ["two lengths", "POST /_bulk HTTP/1.1\r\ncontent-length: 1\r\ncontent-length: 2\r\n\r\n", 400, "bad-request"],
  ["a broken chunk", "POST /_search HTTP/1.1\r\ntransfer-encoding: chunked\r\n\r\nxyz\r\n", 400, "bad-request"],
  ["huge headers", `GET / HTTP/1.1\r\na: ${"a".repeat(LIMITS.headerBytes)}\r\n\r\n`, 400, "may take 64kb"],
  ["CONNECT", "CONNECT elsewhere.invalid:80 HTTP/1.1\r\n\r\n", 400, "CONNECT is not served"],
  ["slow headers", "GET / HTTP/1.1\r\n", 408, "headers must arrive within 300ms"],
  ["a stalled search", "POST /_search HTTP/1.1\r\ncontent-length: 9\r\n\r\n{", 408, "body must arrive within 300ms"],
])("%s gets an error in the engine's shape", async (_, sent, status, reason) => {
  withLimits({ headersMs: 300, bodyMs: 300 });
  const { guard, stub } = await guardedStub();
  const [head, body = ""] = (await text(open(guard.url, sent))).split("\r\n\r\n");
  expect(head).toMatch(`HTTP/1.1 ${status}`);
  const cause = { type: expect.any(String), reason: expect.stringContaining(reason) };
  expect(JSON.parse(body)).toEqual({ error: { root_cause: [cause], ...cause }, status });
  expect(stub.requests).toEqual([]);
});

test("no time limit ends a slow upload, a call that blocks or an idle connection", async () => {
  withLimits({ headersMs: 100, bodyMs: 100 });
  const { guard } = await guardedStub(
    {},
    { handle: async (request, response) => response.end(await sleep(1200, await text(request))) },
  );
  const caller = open(guard.url, "POST /_reindex HTTP/1.1\r\ncontent-length: 2\r\n\r\n{");
  let received = "";
  caller.on("data", (chunk) => (received += chunk));
  await sleep(1200);
  caller.write("}");
  await vi.waitUntil(() => received.endsWith("{}"), 5000);
  await sleep(1200);
  caller.write("POST /_search HTTP/1.1\r\ncontent-length: 10\r\n\r\n" + '{"size":0}');
  await vi.waitUntil(() => received.endsWith('{"size":0}'), 5000);
  expect(received.match(/HTTP\/1.1 \d+/g)).toEqual(["HTTP/1.1 200", "HTTP/1.1 200"]);
});

test.each(["websocket", "h2c"])("an offer to upgrade to %s is an ordinary request", async (upgrade) => {
  const { guard, stub } = await guardedStub();
  const reply = await guard.request("POST", "/_search", { size: 1 }, { connection: "upgrade", upgrade });
  expect(reply).toMatchObject({ status: 200, headers: { "x-bucketguard-action": "pass" } });
  expect(String(stub.requests[0]?.body)).toBe('{"size":1}');
  expect(stub.requests[0]?.headers).not.toHaveProperty("upgrade");
});

test("no target, Host or redirect leads to another server", async () => {
  const { stub: other } = await guardedStub();
  const { host } = new URL(other.url);
  const { guard } = await guardedStub(
    {},
    { handle: (_, response) => response.writeHead(307, { location: `${other.url}/_bulk` }).end() },
  );
  for (const target of [`${other.url}/_bulk`, `//${host}/_bulk`, `/\\${host}/_bulk`, `/@${host}/_search`, "*"]) {
    expect((await guard.request("OPTIONS", target, undefined, { host })).status).toBe(307);
  }
  expect(other.requests).toEqual([]);
});

test("a caller that leaves cancels each search that it pipelined", async () => {
  const searches: IncomingMessage[] = [];
  const { guard } = await guardedStub({}, { handle: (request) => searches.push(request.resume()) });
  const caller = open(guard.url, "POST /_search HTTP/1.1\r\ncontent-length: 2\r\n\r\n{}".repeat(3));
  await vi.waitUntil(() => searches.length === 3);
  caller.destroy();
  await vi.waitFor(() => expect(searches.map(({ socket }) => socket.destroyed)).toEqual([true, true, true]));
});
