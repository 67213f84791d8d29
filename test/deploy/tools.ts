import { existsSync } from "node:fs";
import { join } from "node:path";
import type { TestContext } from "vitest";
import { TOOLS } from "../../engines/containers/podman.ts";

/** The tool's path. Skips the test where it is missing, except in CI. */
export function tool({ skip }: TestContext, name: "hadolint" | "helm" | "kubernetes-validate"): string {
  const path = join(TOOLS, name);
  skip(!existsSync(path) && process.env.CI !== "true", `No ${name}: run .ci/install-tools.`);
  return path;
}
