import { pino } from "pino";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { type RunningGuard, send, startGuard } from "../../engines/guard.ts";
import { requestOk } from "../../engines/http.ts";
import { startServers } from "../../src/cli/serve.ts";
import { parseConfig } from "../../src/config/load.ts";
import { ndjson, termsOf } from "../proxy/fixtures.ts";
import { ENGINE_IDS, onEngines, uniqueName } from "../support/shared-engines.ts";
import { startTap } from "../support/tap.ts";

const SEARCH = termsOf(500);
const allowing = (max: number) => ({ buckets: { max, onExcess: "reject" }, measure: { enabled: false } });

onEngines(ENGINE_IDS, (engine) => {
  const prefix = uniqueName("policies");
  const [strict, loose, trial, free, alias] = ["strict", "loose", "trial", "free", "alias"].map(
    (n) => `${prefix}-${n}`,
  );
  const indices = [strict, loose, trial, free];
  const policies = [
    { name: "person", match: { user: ["grafana", "key-id"] }, ...allowing(30) },
    { name: "team", match: { header: { "X-Team": "web-*" } }, ...allowing(40) },
    { name: "loose", match: { index: [loose] }, ...allowing(20) },
    { name: "strict", match: { index: [strict] }, ...allowing(10) },
    { name: "trial", match: { index: [trial] }, mode: "observe", ...allowing(5) },
  ];
  let tap: Awaited<ReturnType<typeof startTap>>;
  let guard: RunningGuard;

  beforeAll(async () => {
    for (const index of indices) {
      const aliases = index === strict ? { [alias]: {} } : {};
      await requestOk(engine, "PUT", `/${index}`, { settings: { number_of_replicas: 0 }, aliases });
    }
    tap = await startTap(engine.url);
    guard = await startGuard({ upstream: { urls: [tap.url] }, policies });
  });
  afterAll(async () => {
    await guard.close();
    tap.close();
    await engine.request("DELETE", `/${indices}`);
  });

  test("a search gets the strictest policy of its targets, however they are named", async () => {
    const targets = [strict, alias, `${loose},${strict}`, `${free},${trial},${alias}`, `${prefix}-al*`, "*", "_all"];
    for (const path of [...targets.map((target) => `/${target}/_search`), "/_search", `/_search?index=${alias}`]) {
      expect((await guard.request("POST", path, SEARCH)).body.error?.max_buckets, path).toBe(10);
    }
    expect((await guard.request("POST", `/${loose}/_search`, SEARCH)).body.error.max_buckets).toBe(20);
    expect((await guard.request("POST", `/${free}/_search`, SEARCH)).status).toBe(200);
  });

  test("each item of an _msearch gets the policy of its own header", async () => {
    const headers = [{}, { index: alias }, { indices: [free, loose] }, { index: "_all" }, { index: trial }];
    const lines = ndjson(...headers.flatMap((header) => [header, SEARCH]));
    const { responses } = (await guard.request("POST", `/${free}/_msearch`, lines)).body;
    expect(responses.map(({ error, status }) => error?.max_buckets ?? status)).toEqual([200, 10, 20, 10, 200]);
  });

  test.each([
    [{ authorization: `Basic ${btoa("grafana:secret")}` }, 30],
    [{ authorization: `ApiKey ${btoa("key-id:secret")}` }, 30],
    [{ "x-team": "web-shop" }, 40],
    [{ authorization: `Basic ${btoa("other:grafana")}`, "x-team": "data" }, 200],
  ])("a caller with %j gets %i", async (headers, expected) => {
    const { body, status } = await guard.request("POST", `/${free}/_search`, SEARCH, headers);
    expect(body.error?.max_buckets ?? status).toBe(expected);
  });

  test("observe mode, of a policy or overall, sends the bytes as they came", async () => {
    const defaults = { mode: "observe", sizes: { maxSize: 5 } };
    const observing = await startGuard({ upstream: { urls: [tap.url] }, defaults });
    onTestFinished(observing.close);
    const text = `{ "size":0,   "aggs" : {"h":{"terms":{"field":"host","size":500}}} }`;
    for (const [via, action] of [
      [guard, "would-reject"],
      [observing, "would-rewrite"],
    ] as const) {
      for (const [endpoint, body] of [
        ["_search", text],
        ["_msearch", ndjson("{ }", text)],
      ]) {
        tap.take();
        const reply = await via.request("POST", `/${trial}/${endpoint}`, body);
        expect([reply.status, reply.headers["x-bucketguard-action"], tap.take()]).toEqual([200, action, [body]]);
      }
      expect(via.logs).toContainEqual(expect.objectContaining({ action }));
    }
  });

  test("an alias does not dodge a policy that a reload has just brought", async () => {
    const base = { listen: { port: 0 }, admin: { port: 0 }, upstream: { urls: [engine.url] } };
    const servers = await startServers(parseConfig(base), pino({ enabled: false }));
    onTestFinished(servers.close);
    await servers.ready;
    await servers.reload({ config: parseConfig({ ...base, policies }) });
    expect((await send(servers.url, "POST", `/${alias}/_search`, SEARCH)).body.error.max_buckets).toBe(10);
  });
});
