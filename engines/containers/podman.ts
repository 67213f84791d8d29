import { execFile } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { findOnPath } from "../tools.ts";

const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "bucketguard");
const HOME = join(CACHE, "containers");

/** Where `.ci/install-tools` puts Node 24, Helm and the linters. */
export const TOOLS = join(CACHE, "tools", "bin");

/** Says what containers need and lack here, if anything. */
export function missingForContainers(): string | undefined {
  if (!findOnPath("podman") || !findOnPath("runc")) return "Install Podman and runc, as .ci/install-packages does.";
  if (!existsSync(join(TOOLS, "node"))) return "Run .ci/install-tools for Node 24.";
  return process.getuid?.() === 0 ? undefined : "Run as root, who can limit a container's memory.";
}

/** Podman's own may lie above this machine's, and then no container starts. */
export const ULIMITS = ["nofile=4096:4096", "nproc=4096:4096"];

/** A store of its own, so that the stand-in for the base image never replaces the real one. */
function settings(): Record<string, string> {
  const written = {
    // crun refuses a host that mixes both versions of cgroups.
    CONTAINERS_CONF: `[containers]
default_ulimits = ${JSON.stringify(ULIMITS)}
log_driver = "k8s-file"
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "none"
tmp_dir = "/run/bucketguard-libpod"`,
    CONTAINERS_STORAGE_CONF: `[storage]
driver = "overlay"
graphroot = "${HOME}/storage"
runroot = "/run/bucketguard-containers"`,
  };
  mkdirSync(HOME, { recursive: true });
  return Object.fromEntries(
    Object.entries(written).map(([variable, text]) => {
      const file = join(HOME, variable);
      if (!existsSync(file) || readFileSync(file, "utf8") !== text) writeFileSync(file, text);
      return [variable, file];
    }),
  );
}

let environment: NodeJS.ProcessEnv | undefined;

export function podmanEnvironment(): NodeJS.ProcessEnv {
  environment ??= { ...process.env, ...settings() };
  return environment;
}

/** Gives what it printed. */
export async function podman(...args: string[]): Promise<string> {
  const { stdout } = await promisify(execFile)("podman", args, { env: podmanEnvironment(), maxBuffer: 2 ** 26 });
  return stdout.trim();
}
