import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";

export const CLI = ["--import", "tsx", "src/cli.ts"];

/** Runs the command to its end, with none of the developer's own variables. */
export async function runCli(args: string[], input = "") {
  const child = spawn(process.execPath, [...CLI, ...args], { env: {}, timeout: 25_000 });
  child.stdin.end(input);
  const [stdout, stderr, [status]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, "exit")]);
  return { status, stdout, stderr };
}
