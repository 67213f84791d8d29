import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { send, startGuard } from "../../../engines/guard.ts";
import { startStub } from "../../../engines/stub.ts";
import type { Upstream } from "../../../src/cluster/nodes/upstream.ts";
import { until } from "../../support/guard-process.ts";
import { nodeThat, statusOf, upstreamOf } from "./fixtures.ts";

const down = ({ nodes }: Upstream) => nodes.map(({ failure }) => failure?.message);
const well = () => nodeThat((_, response) => response.end("{}"));

test.each(["answers 503", "hangs"])("a node that %s turns no rule off, is skipped, and is taken back", async (how) => {
  const options = { engine: "opensearch@2.19.6", indices: { "old-1": [], fresh: [] } };
  const stubs = await Promise.all([startStub(options), startStub(options), startStub(options)]);
  for (const stub of stubs) onTestFinished(stub.close);
  const [, sick] = stubs;
  if (how === "hangs") sick.cluster.answersAfter = new Promise(() => {});
  else sick.cluster.status = 503;
  const guard = await startGuard({
    upstream: { urls: stubs.map(({ url }) => url), tiers: { data_frozen: { indices: ["old-*"] } } },
    defaults: { tiers: { exclude: ["data_frozen"] } },
  });
  onTestFinished(guard.close);
  const shows = (value: number) =>
    until(async () => (await send(guard.adminUrl, "GET", "/metrics")).body.includes(`{node="${sick.url}"} ${value}`));
  async function search(): Promise<void> {
    for (let sent = 0; sent < 6; sent++) await guard.request("POST", "/*/_search", {});
  }

  await shows(0);
  await search();
  expect(guard.logs.filter(({ level }) => Number(level) > 30)).toMatchObject([{ msg: "a node is down" }]);
  expect(stubs.map(({ requests }) => requests.filter(({ url, body }) => /old-/.test(url + body)).length)).toEqual([
    3, 0, 3,
  ]);

  Object.assign(sick.cluster, { status: 200, answersAfter: undefined });
  await shows(1);
  await search();
  expect(sick.requests.length).toBeGreaterThan(0);
});

test.each([503, "hangs"])("callers alone bring a node to light: %s, and none is sent twice", async (fault) => {
  const seen: string[] = [];
  const sick = await nodeThat(({ url = "" }, response) => {
    seen.push(url);
    if (fault === 503) response.writeHead(503).end();
  });
  const upstream = upstreamOf([await well(), sick]);
  const reply = statusOf(upstream, "POST", "/_bulk").catch(String);
  await until(() => down(upstream)[1]);
  expect(down(upstream)).toEqual([undefined, `GET /: ${fault === 503 ? "status 503" : "TimeoutError"}`]);
  expect(await Promise.race([reply, sleep(50, "hangs")])).toBe(fault);
  expect([await statusOf(upstream, "POST", "/_bulk"), await statusOf(upstream, "POST", "/_bulk")]).toEqual([200, 200]);
  expect(seen.filter((url) => url === "/_bulk")).toHaveLength(1);
});

test("a search's own 503 and a long request cost a few checks, and mark no node", async () => {
  let checks = 0;
  const upstream = upstreamOf([
    await nodeThat(({ url }, response) => {
      if (url === "/") checks++;
      setTimeout(() => response.writeHead(url === "/_search" ? 503 : 200).end(), url === "/_reindex" ? 3500 : 0);
    }),
  ]);
  expect(await statusOf(upstream, "POST", "/_reindex")).toBe(200);
  expect(checks).toBe(1);
  for (let sent = 0; sent < 50; sent++) {
    expect([await statusOf(upstream, "POST", "/_search"), ...down(upstream)]).toEqual([503, undefined]);
  }
  await until(() => checks > 1);
  expect(checks).toBeLessThan(10);
});

test("a read that one node fails marks that node, and one that all fail marks none", async () => {
  const failing = (paths: string[]) =>
    nodeThat(({ url = "" }, response) => response.writeHead(paths.includes(url) ? 503 : 200).end());
  const upstream = upstreamOf([await failing(["/_nodes"]), await failing(["/_nodes", "/_alias"])]);
  expect((await upstream.read("/_nodes", undefined)).status).toBe(503);
  await sleep(1200);
  expect(down(upstream)).toEqual([undefined, undefined]);
  for (const _ of upstream.nodes) expect((await upstream.read("/_alias", undefined)).status).toBe(200);
  await until(() => down(upstream)[1]);
  await sleep(1200);
  expect(down(upstream)).toEqual([undefined, "GET /_alias: status 503"]);
});

test.each([
  [200, "Basic mine"],
  [401, undefined],
])("after a read that got %i, a check is sent as %s", async (status, expected) => {
  const checks: unknown[] = [];
  const upstream = upstreamOf([
    await nodeThat(({ url, headers }, response) => {
      if (url === "/") checks.push(headers.authorization);
      response.writeHead(url === "/_search" ? 503 : status).end();
    }),
  ]);
  await upstream.read("/_alias", "Basic mine");
  await statusOf(upstream, "POST", "/_search", ["authorization", "Basic theirs"]);
  await until(() => checks.length > 0);
  expect(checks).toEqual([expected]);
});
