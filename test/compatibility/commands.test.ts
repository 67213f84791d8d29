import { writeFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { send } from "../../engines/guard.ts";
import { CLI, runCli } from "../cli/run-cli.ts";
import { histogramOf, ndjson, termsOf } from "../proxy/fixtures.ts";
import { run, start, stubForTest } from "../support/programs.ts";
import { scratchFolder } from "../support/scratch.ts";

function fileOf(content: object | string): string {
  const file = `${scratchFolder()}/file`;
  writeFileSync(file, typeof content === "string" ? content : JSON.stringify(content));
  return file;
}

const STATIC = { measure: { enabled: false } };

test.each(["flags", "variables"])("serve takes its %s", { timeout: 90_000 }, async (way) => {
  const stub = await stubForTest();
  // Each of these but the token and measuring is overridden below.
  const inFile = {
    listen: { host: "::1" },
    admin: { token: "t", host: "::1" },
    defaults: { ...STATIC, mode: "off", buckets: { onExcess: "reject" } },
  };
  const settings = Object.entries({
    config: fileOf({ ...inFile, shutdown: { grace: 0 } }),
    upstream: stub.url,
    host: "127.0.0.1",
    port: "0",
    "admin-port": "0",
    "max-buckets": "100",
    "exclude-tiers": "data_cold,data_frozen",
    "admin-host": "127.0.0.1",
    "on-excess": "cap",
    mode: "enforce",
    workers: "1",
  });
  const flags = settings.flatMap(([name, value]) => [`--${name}`, value]);
  const env = Object.fromEntries(
    settings.map(([name, value]) => [`BUCKETGUARD_${name.toUpperCase().replace("-", "_")}`, value]),
  );
  const guard = start(
    process.execPath,
    [...CLI, "serve", ...(way === "flags" ? flags : [])],
    way === "flags" ? {} : { env },
  );
  const ports = [await guard.port("url"), await guard.port("adminUrl")];
  const [url, adminUrl] = ports.map((port) => `http://127.0.0.1:${port}`);
  await vi.waitUntil(async () => (await send(adminUrl, "GET", "/readyz")).status === 200, 30_000);

  expect(ports.filter((port) => ["9280", "9281"].includes(port))).toEqual([]);
  expect((await send(adminUrl, "GET", "/decisions")).status).toBe(401);
  await send(url, "POST", "/logs/_search", termsOf(500));
  const sent = String(stub.requests.at(-1)?.body);
  expect(JSON.parse(sent).aggs.hosts.terms.size).toBe(100);
  expect(sent).toMatch(/data_cold.*data_frozen/);
  expect(await guard.terminate()).toBe(0);
});

test.each([
  ["--workers", ["--workers", "0"], {}],
  ["BUCKETGUARD_WORKERS", [], { BUCKETGUARD_WORKERS: "0" }],
])("serve reads %s", async (name, flags, env) => {
  const args = [...CLI, "serve", "--upstream", (await stubForTest()).url, ...flags];
  await expect(run(process.execPath, args, { env })).rejects.toThrow(`${name} must be a whole number`);
});

const offlineFlags = async () => [
  ...["--config", fileOf({ defaults: { ...STATIC, buckets: { max: 100, onExcess: "reject" } } })],
  ...["--upstream", (await stubForTest()).url, "--engine", "opensearch@2.19", "--json"],
];

test("explain takes its flags, and exits 1 for a rejection", async () => {
  const { status, stdout } = await runCli([
    "explain",
    fileOf(histogramOf(1)),
    "--index",
    "a",
    ...(await offlineFlags()),
  ]);
  expect(status).toBe(1);
  expect(JSON.parse(stdout)).toMatchObject({
    action: "reject",
    engine: "opensearch@2.19",
    searches: [{ targets: ["a"], error: { id: "too-many-buckets", reason: expect.any(String) } }],
  });
});

test("replay takes its flags, and keeps the fields of its report", async () => {
  const file = fileOf(ndjson({ index: "a" }, histogramOf(1), "a title"));
  const { status, stdout } = await runCli(["replay", file, ...(await offlineFlags())]);
  const counts = { pass: 0, rewrite: 0, reject: 1, unmeasured: 0, undecided: 0, rangeLost: 0 };
  const [fingerprint, reason] = [expect.any(String), expect.any(String)];
  const heaviest = { estimate: 1000, line: 2, index: "a", policy: "default", rules: ["too-many-buckets"], reason };
  expect(status).toBe(0);
  expect(JSON.parse(stdout)).toMatchObject({
    engine: "opensearch@2.19",
    ...counts,
    fingerprints: [{ fingerprint, ...counts, ...heaviest }],
    unlisted: 0,
    unreadable: { count: 1, first: [{ line: 3, reason }] },
  });
});

test.each([
  [["check", "test/compatibility/first-release/teams.yaml"], 0],
  [["check", "package.json"], 2],
  [["--version"], 0],
])("%j exits with %i", async (args, status) => {
  expect(await runCli(args)).toMatchObject({ status });
});

test("check takes --upstream", async () => {
  const { stdout } = await runCli(["check", "--upstream", (await stubForTest()).url]);
  expect(stdout).toMatch(/^Engine +elasticsearch@/);
});
