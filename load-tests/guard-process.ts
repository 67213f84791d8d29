import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { runContainer } from "../engines/containers/container.ts";
import { type Usage, usageOf } from "./usage.ts";

export interface Server extends Usage {
  url: string;
  stop(): void;
}

export function serverOf(child: ChildProcess, url: string): Server {
  const stop = (): void => void child.kill("SIGKILL");
  return { url, stop, ...usageOf(child.pid) };
}

/** Runs a Node program until it prints a JSON line that says where it is "listening". */
export async function spawnNode(args: string[]): Promise<Server & { adminUrl?: string }> {
  const child = spawn(process.execPath, args, { stdio: ["ignore", "pipe", "inherit"] });
  process.setMaxListeners(0).once("exit", () => child.kill("SIGKILL"));
  const { url, adminUrl } = await new Promise<{ url: string; adminUrl?: string }>((resolve, reject) => {
    createInterface(child.stdout).on("line", (line) => line.includes('"listening"') && resolve(JSON.parse(line)));
    once(child, "exit").then(() => reject(new Error(`${args.join(" ")} did not start.`)), reject);
  });
  return { ...serverOf(child, url), adminUrl };
}

/** Runs the built `bucketguard serve` with a heap of 256 MB. */
export async function spawnGuard(upstream: string, ...flags: string[]): Promise<Server & { adminUrl?: string }> {
  const serve = ["dist/cli.js", "serve", "--upstream", upstream, "--port", "0", "--admin-port", "0", ...flags];
  const guard = await spawnNode(["--max-old-space-size=256", ...serve]);
  while (!(await fetch(`${guard.adminUrl}/readyz`)).ok) await sleep(50);
  return guard;
}

const ON_LOOPBACK = { BUCKETGUARD_HOST: "127.0.0.1", BUCKETGUARD_ADMIN_HOST: "127.0.0.1" };

/** Runs the image, which must have been built, under the chart's limits. */
export async function containedGuard(upstream: string) {
  const container = await runContainer({ ...ON_LOOPBACK, BUCKETGUARD_UPSTREAM: upstream });
  return { ...container, ...usageOf(container.pid), stop: container.remove };
}
