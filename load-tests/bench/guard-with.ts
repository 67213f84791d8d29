import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type Server, spawnGuard } from "../guard-process.ts";

/** A built guard with these `defaults`, for as long as `use` takes. */
export async function withGuard<Result>(
  upstream: string,
  defaults: object,
  use: (guard: Server) => Promise<Result>,
): Promise<Result> {
  const folder = mkdtempSync(join(tmpdir(), "bucketguard-bench-"));
  writeFileSync(join(folder, "guard.yaml"), JSON.stringify({ defaults }));
  const guard = await spawnGuard(upstream, "--config", join(folder, "guard.yaml"));
  try {
    return await use(guard);
  } finally {
    guard.stop();
    rmSync(folder, { recursive: true });
  }
}

/** Gives `use` the URLs of that many guards, which have the defaults but for `flags`. */
export async function withReplicas<Result>(
  upstream: string,
  count: number,
  use: (urls: string[]) => Promise<Result>,
  ...flags: string[]
): Promise<Result> {
  const guards = await Promise.all(Array.from({ length: count }, () => spawnGuard(upstream, ...flags)));
  try {
    return await use(guards.map(({ url }) => url));
  } finally {
    for (const guard of guards) guard.stop();
  }
}

export const SPLITTING = { buckets: { onExcess: "split" } };
