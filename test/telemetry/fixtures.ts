import { spawnSync } from "node:child_process";
import type { TestContext } from "vitest";
import { type RunningGuard, send } from "../../engines/guard.ts";

/** Skips the test where promtool is missing, except in CI. */
export function promtool({ skip }: TestContext, args: string[], input = "") {
  const { error, status, stdout, stderr } = spawnSync("promtool", args, { input, encoding: "utf8" });
  if (error && process.env.CI === "true") throw error;
  skip(error !== undefined, "No promtool: install Debian's prometheus package.");
  return { status, output: stdout + stderr };
}

export const scrape = async (guard: RunningGuard): Promise<string> =>
  String((await send(guard.adminUrl, "GET", "/metrics")).bytes);

export const basic = (user: string, password = "x") => ({ authorization: `Basic ${btoa(`${user}:${password}`)}` });
