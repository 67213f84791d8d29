import { readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { gzipSync } from "node:zlib";
import { Agent, request } from "undici";
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { runContainer } from "../../engines/containers/container.ts";
import { buildImage } from "../../engines/containers/image.ts";
import { missingForContainers } from "../../engines/containers/podman.ts";
import { loadEvents } from "../../engines/events.ts";
import { send } from "../../engines/guard.ts";
import { type RunningEngine, startEngine } from "../../engines/index.ts";
import { usageOf } from "../../load-tests/usage.ts";
import { LIMITS } from "../../src/search/limits.ts";
import { run, searchOf, stubForTest } from "../support/programs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { EVERYTHING, render, set } from "./chart.ts";
import { BUILT_IMAGE, playPod, withStoreDown } from "./pod.ts";

const SELF_SIGNED = "req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1";
const EVERY_SECOND = {
  query: { range: { "@timestamp": { gte: "now-2d", lte: "now" } } },
  aggs: {
    time: {
      date_histogram: { field: "@timestamp", fixed_interval: "1s", extended_bounds: { min: "now-2d", max: "now" } },
    },
  },
};
const skipped = process.env.CI ? undefined : "Containers are tested only with CI=true, as they need root and Podman.";

let engine: RunningEngine;

beforeAll(async () => {
  if (skipped) return;
  expect(missingForContainers()).toBeUndefined();
  await Promise.all([
    buildImage(),
    startEngine("elasticsearch-8.19").then((started) => {
      engine = started;
      return loadEvents(engine, { count: 2000, shards: 1, end: Date.now() });
    }),
  ]);
});
afterAll(() => engine?.stop());
beforeEach(({ skip }) => skip(skipped !== undefined, skipped));

async function container(variables, ...flags) {
  const guard = await runContainer({ BUCKETGUARD_UPSTREAM: engine.url, ...variables }, ...flags);
  onTestFinished(guard.remove);
  return guard;
}

/** On Linux, this machine; but a server bound to 127.0.0.1 does not answer there. */
const fromOutside = (url) => url.replace("127.0.0.1", "127.0.0.2");
const search = (url, body, headers) => send(url, "POST", "/events/_search", body, headers);
const inFrontOf = (url) => [...BUILT_IMAGE, ...set(`config.upstream.urls={${url}}`)];

async function expectToGuard(url) {
  const small = await search(url, searchOf(10));
  expect([small.headers["x-bucketguard-action"], small.body.aggregations.padded.buckets.length]).toEqual(["pass", 10]);
  const { status, headers } = await search(url, EVERY_SECOND);
  expect([(await search(engine.url, EVERY_SECOND)).status, status, headers.warning]).toEqual([
    400,
    200,
    expect.stringContaining("1s ->"),
  ]);
}

/** By what the kernel says of the process. */
function expectConfined({ pid }) {
  const ofProcess = (file) => readFileSync(`/proc/${pid}/${file}`, "utf8");
  expect(ofProcess("status")).toMatch(/^Uid:\s+1000\s+1000\b/m);
  expect(ofProcess("status")).toMatch(/^CapBnd:\s+0+$/m);
  expect(ofProcess("status")).toMatch(/^NoNewPrivs:\s+1$/m);
  expect(ofProcess("mounts")).toMatch(/^\S+ \/ \S+ ro,/m);
  const [, version1] = /:memory:(.*)/.exec(ofProcess("cgroup")) ?? [];
  const limit = version1
    ? `memory${version1}/memory.limit_in_bytes`
    : `${/0::(.*)/.exec(ofProcess("cgroup"))?.[1]}/memory.max`;
  expect(Number(readFileSync(`/sys/fs/cgroup/${limit}`, "utf8"))).toBe(512 * 2 ** 20);
}

test("the image guards an engine, confined as the chart confines it, and holds no build tools", async () => {
  const guard = await container();
  expectConfined(guard);
  await expectToGuard(fromOutside(guard.url));
  for (const path of ["/healthz", "/metrics", "/"])
    expect((await fetch(fromOutside(guard.adminUrl) + path)).status, path).toBe(200);
  expect(() => readFileSync(`/proc/${guard.pid}/root/app/node_modules/typescript/package.json`)).toThrow("ENOENT");
  expect(await guard.terminate()).toBe(0);
});

test("a flood of the largest bodies is answered or refused, within the memory limit", async () => {
  const plain = Buffer.from(JSON.stringify({ size: 0, query: { term: { host: "€".padEnd(LIMITS.bodyBytes - 200) } } }));
  const stub = await stubForTest();
  const flooded = await container({ BUCKETGUARD_UPSTREAM: stub.url });
  const { peak } = await usageOf(flooded.pid).watchMemory(async () => {
    for (const [body, encoding] of [
      [plain, "identity"],
      [gzipSync(plain), "gzip"],
    ]) {
      const headers = { "content-type": "application/json", "content-encoding": encoding, connection: "keep-alive" };
      const replies = Promise.all(Array.from({ length: 24 }, () => search(flooded.url, body, headers)));
      expect((await search(flooded.url, searchOf(10))).status).toBe(200);
      const statuses = (await replies).map(({ status }) => status);
      expect(statuses.filter((status) => status !== 200 && status !== 429)).toEqual([]);
    }
  });
  expect(peak).toBeLessThan(450);
});

test("the Compose file's guard opens its admin port to the token", async () => {
  const { services, configs } = parse(readFileSync("deploy/docker/compose.yaml", "utf8"));
  const [{ source, target }] = services.bucketguard.configs;
  const file = join(scratchFolder(), "bucketguard.yaml");
  writeFileSync(file, await withStoreDown(readFileSync(resolve("deploy/docker", configs[source].file), "utf8")));
  const variables = { ADMIN_TOKEN: "chosen", STORE_PASSWORD: "secret" };
  const { adminUrl } = await container(variables, `--volume=${file}:${target}:ro`);
  expect((await fetch(`${adminUrl}/decisions`, { headers: { authorization: "Bearer chosen" } })).status).toBe(200);
});

test("the chart's pod guards an engine, takes new rules from its ConfigMap, and stops without losing a request", async (context) => {
  const values = [...inFrontOf(engine.url), ...set("shutdownGraceSeconds=2")];
  const pod = await playPod(await render(context, values));
  expectConfined(pod);
  await expectToGuard(pod.url);

  const stricter = set("config.defaults.buckets.max=5", "config.defaults.buckets.onExcess=reject");
  await pod.updateConfigMap(await render(context, [...values, ...stricter]));
  await expect.poll(async () => (await search(pod.url, searchOf(10))).status, { timeout: 10_000 }).toBe(400);

  // Callers keep sending until the readiness probe fails, as through a Service.
  let isInService = true;
  const callers = Array.from({ length: 8 }, async () => {
    const statuses = [];
    while (isInService) statuses.push((await search(pod.url, searchOf(3))).status);
    return statuses;
  });
  const exited = pod.terminate();
  await expect.poll(pod.probes, { timeout: 10_000, interval: 200 }).toEqual({ live: 200, ready: 503 });
  isInService = false;
  expect(new Set((await Promise.all(callers)).flat())).toEqual(new Set([200]));
  expect(await exited).toBe(0);
});

test("the pod's probes pass while the cluster fails", async (context) => {
  const stub = await stubForTest();
  stub.cluster.status = 503;
  const values = [...inFrontOf(stub.url), ...set("credentials.secretName=key", "credentials.type=apiKey")];
  await playPod(await render(context, values), { key: { apiKey: "encoded" } });
  expect(stub.looks[0]?.headers.authorization).toBe("ApiKey encoded");
});

test("with everything on, the pod takes its Secrets", async (context) => {
  const stub = await stubForTest();
  const cwd = scratchFolder();
  await run("openssl", [...SELF_SIGNED.split(" "), "-out", "cert", "-keyout", "key"], { cwd });
  const [cert, key] = [readFileSync(join(cwd, "cert"), "utf8"), readFileSync(join(cwd, "key"), "utf8")];
  const pod = await playPod(await render(context, [...EVERYTHING, ...inFrontOf(stub.url)]), {
    user: { username: "guard", password: "1234: #x" },
    admin: { token: "chosen" },
    store: { valkey: "secret" },
    certificates: { "ca.crt": cert, "tls.crt": cert, "tls.key": key },
  });

  expect(stub.looks[0]?.headers.authorization).toBe(`Basic ${btoa("guard:1234: #x")}`);
  const decisions = await send(pod.adminUrl, "GET", "/decisions", undefined, { authorization: "Bearer chosen" });
  expect(decisions.status).toBe(200);
  const dispatcher = new Agent({ connect: { ca: cert } });
  onTestFinished(() => dispatcher.destroy());
  const { headers } = await request(`${pod.url}/logs/_search`, {
    dispatcher,
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(searchOf(100_000)),
  });
  expect(headers["x-bucketguard-action"]).toBe("pass");
  expect(await pod.terminate()).toBe(0);
});
