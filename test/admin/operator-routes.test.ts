import { execFileSync } from "node:child_process";
import { fastify } from "fastify";
import { pino } from "pino";
import { describe, expect, it, onTestFinished } from "vitest";
import { send, startGuard } from "../../engines/guard.ts";
import { startStub } from "../../engines/stub.ts";
import { operatorRoutes } from "../../src/admin/operator-routes.ts";
import { parseConfig } from "../../src/config/load.ts";
import { explain } from "../../src/explain/explain.ts";
import { UNKNOWN_ENGINE } from "../../src/search/engine.ts";
import { nest, terms } from "../support/searches.ts";

const UNDECIDED = { aggs: nest(terms("host", 1000), terms("user", 1000)) };

/** Listens on nothing, so `admin.host` may be any address. */
function mount(admin: object = {}) {
  const live = { config: parseConfig({ admin }) };
  const app = fastify().register(operatorRoutes, {
    config: () => live.config,
    cluster: () => ({ engine: UNKNOWN_ENGINE }),
    gaps: () => [],
    decisions: async () => [],
    oversight: {},
    log: pino({ enabled: false }),
  });
  const post = (payload: string, headers = {}, url = "/explain") =>
    app.inject({ method: "POST", url, payload, headers });
  const statuses = async (headers = {}) =>
    [await post("{}", headers), await app.inject({ url: "/decisions", headers })].map(({ statusCode }) => statusCode);
  return { app, live, post, statuses };
}

async function start(admin: object = {}) {
  const stub = await startStub();
  const guard = await startGuard({ admin, upstream: { urls: [stub.url], auth: { apiKey: "own-key" } } });
  onTestFinished(() => guard.close().then(stub.close));
  return { stub, guard };
}

describe("POST /explain", () => {
  it.each([undefined, "application/json", "text/plain", "application/x-www-form-urlencoded"])(
    "gives the report of the command for a body of type %s",
    async (type) => {
      const text = JSON.stringify(UNDECIDED);
      const reply = await mount().post(text, type ? { "content-type": type } : {}, "/explain?index=a,b");
      expect(reply.json()).toEqual(await explain(text, { index: "a,b" }));
    },
  );

  it.each([
    ["bad-request", 400, ""],
    ["unreadable", 400, '{"size":'],
    ["body-too-large", 413, " ".repeat(2 ** 20 + 1)],
  ])("answers %s in the engine's shape", async (id, status, payload) => {
    const reply = await mount().post(payload);
    const reason = expect.stringContaining(`[bucketguard:${id}]`);
    expect(reply.statusCode).toBe(status);
    expect(reply.json()).toMatchObject({ status, error: { reason, root_cause: [{ reason }] } });
  });

  it("sends the cluster no search, where the proxy would measure", async () => {
    const { stub, guard } = await start();
    const { body } = await send(guard.adminUrl, "POST", "/explain?index=logs", UNDECIDED);
    expect(body.action).toBe("rewrite");
    expect(stub.looks[0]?.headers.authorization).toBe("ApiKey own-key");
    expect(stub.requests).toEqual([]);

    await guard.request("POST", "/logs/_search", UNDECIDED);
    expect(stub.requests.length).toBeGreaterThan(1);
  });
});

describe("access", () => {
  const TOKEN = { token: "s3cret" };
  const OPEN_HOST = { host: "0.0.0.0" };

  it.each([
    [200, {}, { host: "127.0.0.1:9281", origin: "http://127.0.0.1:9281", "sec-fetch-site": "same-origin" }],
    [200, { host: "::1" }, { host: "[::1]:9281" }],
    [403, {}, { host: "rebound.example:9281", origin: "http://rebound.example:9281" }],
    [403, {}, { host: "127.0.0.1.example" }],
    [403, {}, { host: "localhost:9281", origin: "http://localhost:3000" }],
    [403, {}, { origin: "null" }],
    [403, {}, { "sec-fetch-site": "cross-site" }],
    [403, OPEN_HOST, { authorization: "Bearer " }],
    [401, TOKEN, {}],
    [401, { ...TOKEN, ...OPEN_HOST }, { authorization: "Bearer s3cre" }],
    [200, { ...TOKEN, ...OPEN_HOST }, { authorization: "Bearer s3cret", host: "guard.example" }],
  ])("is %i with admin %j and headers %j", async (status, admin, headers) => {
    expect(await mount(admin).statuses(headers)).toEqual([status, status]);
  });

  it("names the key that is missing", async () => {
    expect((await mount(OPEN_HOST).post("{}")).json().error.reason).toContain("admin.token must be set");
  });

  it("follows a reloaded token, but not a host that it does not listen on", async () => {
    const { live, statuses } = mount({ ...OPEN_HOST, ...TOKEN });
    expect(await statuses()).toEqual([401, 401]);
    live.config = parseConfig({});
    expect(await statuses()).toEqual([403, 403]);
  });

  it("leaves health, metrics and the empty page open", async () => {
    execFileSync(process.execPath, ["scripts/build-page.js"]);
    const { guard } = await start(TOKEN);
    const replies = await Promise.all(
      ["/", "/healthz", "/readyz", "/metrics"].map((path) => send(guard.adminUrl, "GET", path)),
    );
    expect(replies.map(({ status }) => status)).toEqual([200, 200, 200, 200]);
    expect(replies[0]?.headers["content-security-policy"]).toMatch(/^default-src 'none'; script-src 'sha256-[^ ]+';/);
  });
});
