import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";

export interface GuardProcess {
  url: string;
  /** Resident megabytes before the work, and at their peak during it. Linux only. */
  watchMemory(work: () => Promise<unknown>): Promise<{ before: number; peak: number }>;
  /** How long its main thread has run, which a busy machine does not inflate. Linux only. */
  cpuMs(): number;
  stop(): void;
}

/** Runs the built `bucketguard serve` with a heap of 256 MB. */
export async function spawnGuard(upstream: string): Promise<GuardProcess> {
  const serve = ["dist/cli.js", "serve", "--upstream", upstream, "--port", "0", "--admin-port", "0"];
  const child = spawn(process.execPath, ["--max-old-space-size=256", ...serve], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  const stop = (): void => void child.kill("SIGKILL");
  process.once("exit", stop);
  const { url, adminUrl } = await new Promise<{ url: string; adminUrl: string }>((resolve, reject) => {
    createInterface(child.stdout).on("line", (line) => line.includes('"listening"') && resolve(JSON.parse(line)));
    once(child, "exit").then(() => reject(new Error("The guard did not start.")), reject);
  });
  while (!(await fetch(`${adminUrl}/readyz`)).ok) await sleep(50);

  const megabytes = (field: string): number => {
    const status = readFileSync(`/proc/${child.pid}/status`, "utf8");
    return Math.round(Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)?.[1]) / 1024);
  };
  async function watchMemory(work: () => Promise<unknown>): Promise<{ before: number; peak: number }> {
    // Resets the kernel's record of the peak.
    writeFileSync(`/proc/${child.pid}/clear_refs`, "5");
    const before = megabytes("VmRSS");
    await work();
    return { before, peak: megabytes("VmHWM") };
  }
  const cpuMs = (): number => Number.parseInt(readFileSync(`/proc/${child.pid}/schedstat`, "utf8"), 10) / 1e6;
  return { url, watchMemory, cpuMs, stop };
}
