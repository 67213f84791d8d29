import { spawnSync } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { IMAGE_NAME } from "./image.ts";
import { podman, podmanEnvironment } from "./podman.ts";

const LONGEST_START = 60_000;

/** What the chart gives a pod of one worker. */
const AS_THE_CHART = [
  "--read-only",
  "--cap-drop=all",
  "--security-opt=no-new-privileges",
  "--memory=512m",
  "--memory-swap=512m",
];

export interface Container {
  url: string;
  adminUrl: string;
  /** As this machine sees it. */
  pid: number;
  /** Sends SIGTERM, and gives the exit code. 137 is a kill. */
  terminate(): Promise<number>;
}

/** The guard in a running container, once it is ready. */
export async function attach(name: string): Promise<Container> {
  const until = performance.now() + LONGEST_START;
  let listening: string | undefined;
  while (!listening) {
    const log = await podman("logs", name);
    listening = log.split("\n").find((line) => line.includes('"listening"'));
    const hasEnded = !listening && (await podman("inspect", "--format={{.State.Status}}", name)) === "exited";
    if (hasEnded || (!listening && performance.now() > until)) {
      const { stderr } = spawnSync("podman", ["logs", name], { env: podmanEnvironment() });
      throw new Error(`${name} did not start:\n${log}\n${stderr}`);
    }
    await sleep(100);
  }
  const onLoopback = (address: string): string => address.replace(/\/\/.*:/, "//127.0.0.1:");
  const { url, adminUrl } = JSON.parse(listening) as { url: string; adminUrl: string };
  while (!(await fetch(`${onLoopback(adminUrl)}/readyz`)).ok) await sleep(50);
  return {
    url: onLoopback(url),
    adminUrl: onLoopback(adminUrl),
    pid: Number(await podman("inspect", "--format={{.State.Pid}}", name)),
    async terminate() {
      await podman("kill", "--signal=TERM", name);
      return Number(await podman("wait", name));
    },
  };
}

/** Runs the built image under the chart's limits, on free ports of this machine's network. */
export async function runContainer(
  variables: Record<string, string>,
  ...flags: string[]
): Promise<Container & { remove(): void }> {
  const env = Object.entries({ BUCKETGUARD_PORT: "0", BUCKETGUARD_ADMIN_PORT: "0", ...variables });
  const options = [...AS_THE_CHART, ...flags, ...env.map(([name, value]) => `--env=${name}=${value}`)];
  const id = await podman("run", "--detach", "--pull=never", "--network=host", ...options, IMAGE_NAME);
  const remove = (): void => {
    process.off("exit", remove);
    spawnSync("podman", ["rm", "--force", "--time=0", id], { env: podmanEnvironment() });
  };
  process.setMaxListeners(0).once("exit", remove);
  return { ...(await attach(id)), remove };
}
