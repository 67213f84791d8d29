import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { createInterface } from "node:readline";
import { afterAll, expect, onTestFinished, test } from "vitest";
import { SETTINGS, variableOf } from "../../src/config/settings.ts";
import { CLI, runCli } from "./run-cli.ts";

const cluster = createServer((_, response) => response.end("from the cluster")).listen(0, "127.0.0.1");
await once(cluster, "listening");
afterAll(() => void cluster.close());
const port = String((cluster.address() as AddressInfo).port);
const upstream = `http://127.0.0.1:${port}`;

test("the help of serve names every flag and its variable", async () => {
  const { status, stdout } = await runCli(["serve", "--help"]);
  expect(status).toBe(0);
  for (const flag of ["config", "workers", ...SETTINGS.map((setting) => setting.flag)]) {
    expect(stdout).toContain(`--${flag} <`);
    expect(stdout).toContain(variableOf(flag));
  }
});

test.each([
  [[], "Usage: bucketguard"],
  [["serve", "--upstrem", upstream], "Did you mean --upstream?"],
  [["serve", "--upstream", upstream, "--mode", "on"], "--mode must be one of enforce, observe, off."],
  [["serve", "--upstream", upstream, "--config", "gone.yaml"], "Cannot read gone.yaml: no such file or directory."],
  [["serve", "--upstream", upstream, "--workers", "0"], "--workers must be a whole number from 1 to 256."],
  [["explain", "--engine", "solr@9"], "such as elasticsearch@8.19"],
  [["explain", "gone.json"], "Cannot read gone.json"],
])("%j exits 2", async (args, message) => {
  expect(await runCli(args)).toEqual({ status: 2, stdout: "", stderr: expect.stringContaining(message) });
});

test.each(["1", "2"])("a port that is taken is one line, and exit code 1, with --workers %s", async (workers) => {
  const flags = ["--port", port, "--admin-port", "0", "--workers", workers];
  const { status, stderr } = await runCli(["serve", "--upstream", upstream, ...flags]);
  expect([status, stderr]).toEqual([1, `listen EADDRINUSE: address already in use 127.0.0.1:${port}\n`]);
});

test("serve runs from flags and variables until SIGINT", async () => {
  const env = { BUCKETGUARD_UPSTREAM: upstream, BUCKETGUARD_PORT: port, BUCKETGUARD_ADMIN_PORT: "0" };
  const guard = spawn(process.execPath, [...CLI, "serve", "--port", "0"], { env });
  onTestFinished(() => void guard.kill("SIGKILL"));
  let url = "";
  for await (const line of createInterface(guard.stdout)) {
    url = JSON.parse(line).url;
    if (url) break;
  }
  expect(await (await fetch(`${url}/_cat/health`)).text()).toBe("from the cluster");
  guard.kill("SIGINT");
  expect(await once(guard, "exit")).toEqual([0, null]);
});
