import { readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { type Access, sendRequest } from "./http.ts";
import { type Jvm, type JvmOptions, spawnJvm } from "./jvm.ts";

const START_TIMEOUT_MS = 180_000;
const POLL_INTERVAL_MS = 100;
const HEALTH_PATH = "/_cluster/health?wait_for_status=yellow&wait_for_no_initializing_shards=true&timeout=1s";

type Protocol = "http" | "transport";

const portsFile = (home: string, protocol: Protocol): string => join(home, "logs", `${protocol}.ports`);

/** A node binds port 0 and reports what it got, which leaves no moment for another process to take the port. */
export const boundAddress = async (home: string, protocol: Protocol): Promise<string> =>
  (await readFile(portsFile(home, protocol), "utf8")).split("\n")[0] ?? "";

/** Starts a node and waits until all its primary shards can be searched. */
export const boot = (options: JvmOptions): Promise<{ jvm: Jvm; url: string }> =>
  bootWith(() => spawnJvm(options), options.spec.artifacts[0] ?? "", options.home.path);

export async function bootWith(spawn: () => Jvm, name: string, home: string, access: Access = {}) {
  await rm(portsFile(home, "http"), { force: true });

  const jvm = spawn();
  const deadline = Date.now() + START_TIMEOUT_MS;
  while (jvm.alive() && Date.now() < deadline) {
    const url = await healthyUrl(home, deadline, access);
    if (url) return { jvm, url };
    await sleep(POLL_INTERVAL_MS);
  }
  const reason = jvm.alive() ? `was not ready after ${START_TIMEOUT_MS / 1000} s` : "exited while starting";
  await jvm.kill();
  throw new Error(`${name} ${reason}. Its log ends:\n${jvm.logTail()}`);
}

async function healthyUrl(home: string, deadline: number, access: Access): Promise<string | undefined> {
  try {
    const url = `${access.ca ? "https" : "http"}://${await boundAddress(home, "http")}`;
    const signal = AbortSignal.timeout(deadline - Date.now());
    const { status } = await sendRequest(url, { method: "GET", path: HEALTH_PATH, signal, ...access });
    return status === 200 ? url : undefined;
  } catch {
    return undefined;
  }
}
