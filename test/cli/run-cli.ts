import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";

/** Built by test/support/build.ts. Under a loader it would take several times as long to start. */
export const CLI = ["dist/cli.js"];

/** Runs the command to its end, with none of the developer's own variables. */
export async function runCli(args: string[], input = "") {
  const child = spawn(process.execPath, [...CLI, ...args], { env: {}, timeout: 25_000 });
  child.stdin.end(input);
  const [stdout, stderr, [status]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, "exit")]);
  return { status, stdout, stderr };
}
