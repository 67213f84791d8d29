import { execFile, spawnSync } from "node:child_process";
import { homedir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { fillOnce } from "../../engines/cache.ts";

const run = promisify(execFile);

export const hasPython = spawnSync("python3", ["-c", "import ensurepip"]).status === 0;

export const NO_PYTHON = "Install Python 3 with its venv module to test the Python client.";

/** Runs a script with one package from PyPI, whose environment is made once and cached. Gives what it printed. */
export async function runPython(requirement: string, script: string, ...args: string[]): Promise<string> {
  const folder = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "bucketguard", "python", requirement);
  await fillOnce(folder, async (staging) => {
    await run("python3", ["-m", "venv", staging]);
    await run(join(staging, "bin", "python"), ["-m", "pip", "install", "--quiet", requirement]);
  });
  return (await run(join(folder, "bin", "python"), [script, ...args])).stdout;
}
