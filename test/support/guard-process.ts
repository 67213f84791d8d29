import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { onTestFinished, vi } from "vitest";
import { send } from "../../engines/guard.ts";
import { CLI } from "../cli/run-cli.ts";
import { scratchFolder } from "./scratch.ts";

export const until = <Value>(check: () => Value | Promise<Value>) =>
  vi.waitUntil(check, { timeout: 25_000, interval: 20 });

/** Runs `serve` in a process group of its own, on free ports, and waits until it is ready. */
export async function spawnGuard(upstream: string, settings: object, workers = 1) {
  const file = `${scratchFolder()}/guard.yaml`;
  const configure = (next: object) => writeFileSync(file, JSON.stringify(next));
  configure(settings);
  const args = ["serve", "--config", file, "--upstream", upstream, "--port", "0", "--admin-port", "0"];
  const env = { BUCKETGUARD_WORKERS: String(workers) };
  const child = spawn(process.execPath, [...CLI, ...args], { env, detached: true });
  onTestFinished(() => void child.kill("SIGKILL"));
  const [exit, stderr] = [once(child, "close"), text(child.stderr)];
  const lines: string[] = [];
  createInterface(child.stdout).on("line", (line) => lines.push(line));
  const logged = (message: string) => lines.map((line) => JSON.parse(line)).filter(({ msg }) => msg === message);

  const { url, adminUrl } = await until(async () => {
    if (child.exitCode !== null) throw new Error(await stderr);
    return logged("listening")[0];
  });
  const admin = (path: string) => send(adminUrl, "GET", path);
  await until(async () => (await admin("/readyz")).status === 200);
  /** Of every worker so far: each logs its first look at the cluster. */
  const workerPids = (): number[] =>
    [...new Set(lines.map((line) => JSON.parse(line).pid))].filter((pid) => pid !== child.pid);
  return { child, url, adminUrl, admin, exit, stderr, logged, configure, workerPids };
}
