import { execFileSync } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { findOnPath } from "../tools.ts";
import { podman, TOOLS, ULIMITS } from "./podman.ts";

export const IMAGE = { repository: "localhost/bucketguard", tag: "test" };
export const IMAGE_NAME = `${IMAGE.repository}:${IMAGE.tag}`;
const BASE = "docker.io/library/node:24-slim";

const output = (file: string, ...args: string[]): string => execFileSync(file, args, { encoding: "utf8" }).trim();

/** Stands in for the base image, so that no registry is needed: Node 24, npm, a shell, and this machine's libraries. */
async function importBase(): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), "bucketguard-base-"));
  const root = join(folder, "root");
  const copy = (from: string, to = from): void => cpSync(realpathSync(from), join(root, to), { recursive: true });
  try {
    const programs = {
      "/usr/local/bin/node": join(TOOLS, "node"),
      "/bin/sh": "/bin/sh",
      "/usr/bin/env": "/usr/bin/env",
    };
    for (const [to, from] of Object.entries(programs)) {
      copy(from, to);
      // A program may bring libraries of its own, which it looks for beside itself.
      const prefix = dirname(dirname(realpathSync(from)));
      for (const library of output("ldd", realpathSync(from)).match(/\/\S+/g) ?? [])
        copy(library, library.includes("/../") ? library.replace(prefix, dirname(dirname(to))) : library);
    }
    copy(dirname(dirname(realpathSync(findOnPath("npm") ?? "npm"))), "/usr/local/lib/node_modules/npm");
    symlinkSync("../lib/node_modules/npm/bin/npm-cli.js", join(root, "usr/local/bin/npm"));
    for (const name of ["tmp", "root", "etc"]) mkdirSync(join(root, name));
    output("tar", "-C", root, "-cf", join(folder, "base.tar"), ".");
    await podman("import", "--change", "ENV PATH=/usr/local/bin:/usr/bin:/bin", join(folder, "base.tar"), BASE);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** Builds the Dockerfile as it is, with no network. The packages come from npm's cache, which `npm ci` has filled. */
export async function buildImage(): Promise<void> {
  await podman("image", "exists", BASE).catch(importBase);
  const npmrc = join(mkdtempSync(join(tmpdir(), "bucketguard-npm-")), "npmrc");
  writeFileSync(npmrc, `offline=true\ncache=/npm-cache\nregistry=${output("npm", "config", "get", "registry")}\n`);
  const mounts = [`${output("npm", "config", "get", "cache")}:/npm-cache:O`, `${npmrc}:/usr/local/etc/npmrc:ro`];
  try {
    const offline = ["--pull-never", "--network=none", ...mounts.map((mount) => `--volume=${mount}`)];
    const limits = ULIMITS.map((limit) => `--ulimit=${limit}`);
    await podman("build", "--layers=false", ...offline, ...limits, "--tag", IMAGE_NAME, ".");
  } finally {
    rmSync(dirname(npmrc), { recursive: true });
  }
}
