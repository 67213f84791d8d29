import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import type { TestContext } from "vitest";

export const TOOLS = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "bucketguard", "tools", "bin");

/** The tool's path. Skips the test where it is missing, except in CI. */
export function tool({ skip }: TestContext, name: "hadolint" | "helm" | "kubernetes-validate" | "node"): string {
  const path = join(TOOLS, name);
  skip(!existsSync(path) && process.env.CI !== "true", `No ${name}: run .ci/install-tools.`);
  return path;
}
