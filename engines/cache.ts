import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, rename, rm } from "node:fs/promises";
import { homedir } from "node:os";
import { dirname, join, resolve } from "node:path";

/** The folder is named after its inputs, so a change to them misses the cache. */
export function cacheFolder(id: string, kind: string, inputs: unknown): string {
  const root = process.env.XDG_CACHE_HOME || join(homedir(), ".cache");
  const digest = createHash("sha256").update(JSON.stringify(inputs)).digest("hex").slice(0, 12);
  return resolve(root, "bucketguard", "engines", id, `${kind}-${digest}`);
}

/** Fills a staging folder and renames it, so that the folder exists only when it is complete. */
export async function fillOnce(folder: string, fill: (staging: string) => Promise<void>): Promise<void> {
  if (existsSync(folder)) return;
  await mkdir(dirname(folder), { recursive: true });
  const staging = await mkdtemp(join(dirname(folder), "partial-"));
  try {
    await fill(staging);
    await rename(staging, folder);
  } catch (error) {
    const filledByAnotherProcess = existsSync(folder);
    if (!filledByAnotherProcess) throw error;
  } finally {
    await rm(staging, { recursive: true, force: true });
  }
}
