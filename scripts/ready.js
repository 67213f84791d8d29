// Runs before demo, start and test, so that each works alone in a fresh clone, and as `prepare`. It can use no dependency.
import { spawnSync } from "node:child_process";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function npm(command) {
  // Everything goes to stderr: stdout belongs to the command that follows.
  const { status } = spawnSync(`npm ${command}`, { shell: true, stdio: ["ignore", 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

const sources = readdirSync("src", { recursive: true }).map((name) => join("src", name));
const isBuilt = () => sources.every((source) => changedAt(source) < changedAt("dist/cli.js"));

const event = process.env.npm_lifecycle_event;
const needsTools = !isBuilt() || event !== "prestart";
// Installing runs `prepare`, which builds, and which must not install in its turn.
const mayInstall = event !== "prepare";

if (needsTools && mayInstall && !changedAt("node_modules/typescript")) npm("ci --include=dev --no-audit --no-fund");
if (!isBuilt()) npm("run --silent build");
