import { type FastifyInstance, fastify } from "fastify";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { send } from "../../engines/guard.ts";
import { Upstream } from "../../src/cluster/nodes/upstream.ts";
import bucketguard, { explain } from "../../src/index.ts";
import { expectToGuard, searchOf, stubForTest } from "../support/programs.ts";

describe("the plugin", () => {
  async function mount(app: FastifyInstance, prefix = "/es") {
    const stub = await stubForTest();
    onTestFinished(() => app.close());
    app.register(bucketguard, { prefix, config: { upstream: { urls: [stub.url] } } });
    return { stub, listen: () => app.listen({ host: "127.0.0.1", port: 0 }) };
  }

  test.each(["", "/es", "/es/"])("guards under the prefix %j, beside the app's routes and parsers", async (prefix) => {
    const app = fastify();
    const { stub, listen } = await mount(app, prefix);
    app.post("/echo", async ({ body }) => ({ parsed: body }));
    const url = await listen();
    await expectToGuard(url, stub, `${prefix && "/es"}/logs/_search`);
    expect((await send(url, "POST", "/echo", { a: 1 })).body).toEqual({ parsed: { a: 1 } });
  });

  test("knows the cluster's limit for the first search, and logs to the app's logger", async () => {
    const lines: object[] = [];
    const { stub, listen } = await mount(
      fastify({ logger: { stream: { write: (line) => lines.push(JSON.parse(line)) } } }),
    );
    stub.cluster.settings = { persistent: { search: { max_buckets: "100" } } };
    stub.cluster.answersAfter = new Promise((resolve) => setTimeout(resolve, 300));
    await send(await listen(), "GET", "/es/logs/_search", searchOf(1000));
    expect(lines).toContainEqual(expect.objectContaining({ action: "rewrite", indices: ["logs"] }));
  });

  test("loads while the cluster is silent", async () => {
    const { stub, listen } = await mount(fastify({ pluginTimeout: 4000 }));
    stub.cluster.answersAfter = new Promise(() => {});
    expect((await send(await listen(), "PUT", "/es/logs/_doc/1", {})).status).toBe(200);
  });

  test("lets the app's hooks refuse a caller", async () => {
    const app = fastify().addHook("onRequest", async (_request, reply) => reply.code(401).send());
    const { stub, listen } = await mount(app);
    expect((await send(await listen(), "POST", "/es/_search", {})).status).toBe(401);
    expect(stub.requests).toEqual([]);
  });

  test("stops with the app", async () => {
    const stop = vi.spyOn(Upstream.prototype, "stop");
    onTestFinished(() => stop.mockRestore());
    const app = fastify();
    await (await mount(app)).listen();
    await app.close();
    expect(stop).toHaveResolvedTimes(1);
  });

  test("refuses a prefix with a parameter", async () => {
    await expect((await mount(fastify(), "/:tenant")).listen()).rejects.toThrow("no parameter");
  });
});

describe("explain", () => {
  test("matches policies on the index and the headers, in any case", async () => {
    const match = { index: ["logs-*"], header: { "x-team": "web" } };
    const config = { policies: [{ name: "web", match, buckets: { max: 5, onExcess: "reject" as const } }] };
    const verdict = async (index: string) =>
      (await explain(searchOf(10), { config, index, headers: { "X-Team": "web" } })).action;
    expect([await verdict("logs-1"), await verdict("other")]).toEqual(["reject", "pass"]);
  });

  test("fails on a mistake in the configuration, and on what it cannot read", async () => {
    await expect(explain({}, { config: { defaults: { buckets: { max: 0 } } } })).rejects.toMatchObject({
      name: "ConfigError",
    });
    await expect(explain("{")).rejects.toMatchObject({ id: "unreadable" });
  });
});
