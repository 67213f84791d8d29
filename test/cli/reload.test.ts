import { spawn } from "node:child_process";
import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { expect, onTestFinished, test, vi } from "vitest";
import { send } from "../../engines/guard.ts";
import { startStub } from "../../engines/stub.ts";
import { fingerprint } from "../../src/search/fingerprint.ts";
import { termsOf } from "../proxy/fixtures.ts";
import { spawnGuard, until } from "../support/guard-process.ts";
import { scratchFolder } from "../support/scratch.ts";
import { CLI } from "./run-cli.ts";

const RELOADED = "reloaded the configuration";
const REFUSED = "could not reload the configuration, so the last good one stays";

const allowing = (max: number, more = ""): string =>
  `defaults: { buckets: { max: ${max}, onExcess: reject }, measure: { enabled: false } }\n${more}`;

async function serve(file: string, flags: string[] = [], env = {}) {
  const stub = await startStub();
  const args = ["serve", "--config", file, "--upstream", stub.url, "--port", "0", "--admin-port", "0", ...flags];
  const child = spawn(process.execPath, [...CLI, ...args], { env });
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await stub.close();
  });
  const logs: Record<string, string>[] = [];
  createInterface(child.stdout).on("line", (line) => logs.push(JSON.parse(line)));

  /** Makes the change, and gives the next line with that message. */
  function after(change: () => void, message: string) {
    const from = logs.length;
    change();
    return vi.waitUntil(() => logs.slice(from).find(({ msg }) => msg === message), 20_000);
  }
  const { url, adminUrl } = await after(() => {}, "listening");
  const search = () => send(url, "POST", "/logs/_search", termsOf(500));
  const limit = async () => (await search()).body.error?.max_buckets;
  return { url, adminUrl, logs, after, search, limit, hangUp: () => child.kill("SIGHUP") };
}

function fileWith(text: string): string {
  const file = `${scratchFolder()}/guard.yaml`;
  writeFileSync(file, text);
  return file;
}

/** As the kubelet does it. */
function publish(folder: string, version: number, text: string): void {
  mkdirSync(`${folder}/..${version}`);
  writeFileSync(`${folder}/..${version}/guard.yaml`, text);
  symlinkSync(`..${version}`, `${folder}/..data_tmp`);
  renameSync(`${folder}/..data_tmp`, `${folder}/..data`);
  rmSync(`${folder}/..${version - 1}`, { recursive: true, force: true });
}

test("ConfigMap swaps, writes, renames and SIGHUP take effect under load, and drop no request", async () => {
  const folder = scratchFolder();
  const file = `${folder}/guard.yaml`;
  publish(folder, 1, allowing(101));
  symlinkSync("..data/guard.yaml", file);
  const { url, after, limit, hangUp } = await serve(file);

  const statuses: (number | string)[] = [];
  let isLoading = true;
  const request = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(termsOf(5)) };
  const callers = Array.from({ length: 4 }, async () => {
    while (isLoading) {
      const reply = fetch(`${url}/logs/_search`, request);
      statuses.push(await reply.then((response) => response.json().then(() => response.status)).catch(String));
    }
  });
  onTestFinished(() => {
    isLoading = false;
  });

  const changes: ((text: string) => void)[] = [
    (text) => publish(folder, 2, text),
    (text) => publish(folder, 3, text),
    (text) => writeFileSync(file, text),
    (text) => {
      writeFileSync(`${file}~`, text);
      renameSync(`${file}~`, file);
    },
  ];
  for (const [at, change] of changes.entries()) {
    await after(() => change(allowing(200 + at)), RELOADED);
    expect(await limit()).toBe(200 + at);
  }
  await after(hangUp, RELOADED);

  isLoading = false;
  await Promise.all(callers);
  expect(statuses.length).toBeGreaterThan(50);
  expect(new Set(statuses)).toEqual(new Set([200]));
});

test("a bad, half-written, empty or missing file keeps the last good one", async () => {
  const file = fileWith(allowing(101));
  const { adminUrl, after, limit } = await serve(file);
  const metric = async () =>
    /^bucketguard_config\w*success\w* (\d)$/m.exec((await send(adminUrl, "GET", "/metrics")).body)?.[1];
  const faults: [() => void, string][] = [
    [() => writeFileSync(file, "defaults: { mod: off }"), "Did you mean mode?"],
    [() => writeFileSync(file, allowing(300).slice(0, 30)), "Not valid YAML"],
    [() => writeFileSync(file, ""), "is empty"],
    [() => rmSync(file), "no such file"],
  ];
  for (const [fault, reason] of faults) {
    expect((await after(fault, REFUSED)).reason).toContain(reason);
    expect([await limit(), await metric()]).toEqual([101, "0"]);
  }
  await after(() => writeFileSync(file, allowing(102)), RELOADED);
  expect([await limit(), await metric()]).toEqual([102, "1"]);
});

test("flags and variables still win, and keys that need a restart are named", async () => {
  const file = fileWith(allowing(101));
  const { adminUrl, logs, after, search } = await serve(file, ["--max-buckets", "77"], { BUCKETGUARD_MODE: "enforce" });
  const next = `
defaults: { mode: off, buckets: { max: 9999, onExcess: reject }, measure: { enabled: false } }
admin: { token: hunter2 }
listen: { host: localhost }
upstream: { auth: { apiKey: hunter2 } }
policies: [{ name: fresh }]`;
  await after(() => writeFileSync(file, next), RELOADED);

  expect((await search()).body.error.reason).toContain('policy "fresh" allows 77');
  expect(logs.find(({ keys }) => keys)?.keys).toEqual(["listen.host", "upstream.auth"]);
  expect(JSON.stringify(logs)).not.toContain("hunter2");
  expect((await send(adminUrl, "POST", "/explain", {})).status).toBe(401);
});

test("a change to upstream.tiers changes which indices are excluded", async () => {
  const stub = await startStub({ engine: "opensearch@2.19.6", indices: { "old-1": [], "older-1": [], fresh: [] } });
  onTestFinished(stub.close);
  const frozen = (pattern: string) => ({
    upstream: { tiers: { data_frozen: { indices: [pattern] } } },
    defaults: { tiers: { exclude: ["data_frozen"] } },
  });
  const guard = await spawnGuard(stub.url, frozen("old-*"));
  async function excluded() {
    await send(guard.url, "POST", "/*/_search", {});
    const { url, body } = stub.requests.at(-1);
    return [...new Set(`${url} ${body}`.match(/old(er)?-/g))];
  }
  expect(await excluded()).toEqual(["old-"]);
  guard.configure(frozen("older-*"));
  await until(() => guard.logged(RELOADED)[0]);
  expect(await excluded()).toEqual(["older-"]);
});

test("a block starts and ends with a reload, and an impossible one keeps the last", async () => {
  const file = fileWith("{}");
  const { after, search } = await serve(file);
  const blocking = (more: string) =>
    `block: [{ fingerprint: "${fingerprint(termsOf(500))}", reason: Ask Kim.${more} }]`;
  expect((await search()).status).toBe(200);

  await after(() => writeFileSync(file, blocking("")), RELOADED);
  expect((await search()).body.error.reason).toContain("Ask Kim.");

  const refusal = await after(() => writeFileSync(file, blocking(", until: soon")), REFUSED);
  expect(JSON.stringify(refusal)).toContain("block[0].until must be a date or a time");
  expect((await search()).status).toBe(400);

  await after(() => writeFileSync(file, blocking(", until: 2020-01-01")), RELOADED);
  expect((await search()).status).toBe(200);
});
