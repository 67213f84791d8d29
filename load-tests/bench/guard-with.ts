import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startValkey, type Valkey } from "../../engines/valkey.ts";
import { type Server, spawnGuard } from "../guard-process.ts";

async function withFile<Result>(settings: object, use: (file: string) => Promise<Result>): Promise<Result> {
  const folder = mkdtempSync(join(tmpdir(), "bucketguard-bench-"));
  writeFileSync(join(folder, "guard.yaml"), JSON.stringify(settings));
  return use(join(folder, "guard.yaml")).finally(() => rmSync(folder, { recursive: true }));
}

/** Gives `use` a built guard with these `defaults`. */
export const withGuard = <Result>(
  upstream: string,
  defaults: object,
  use: (guard: Server) => Promise<Result>,
): Promise<Result> =>
  withFile({ defaults }, (file) => withReplicas(upstream, 1, (_, [guard]) => use(guard as Server), "--config", file));

/** Gives `use` that many guards, which have the defaults but for `flags`. */
export async function withReplicas<Result>(
  upstream: string,
  count: number,
  use: (urls: string[], guards: Server[]) => Promise<Result>,
  ...flags: string[]
): Promise<Result> {
  const guards = await Promise.all(Array.from({ length: count }, () => spawnGuard(upstream, ...flags)));
  try {
    return await use(
      guards.map(({ url }) => url),
      guards,
    );
  } finally {
    for (const guard of guards) guard.stop();
  }
}

/** Gives `use` that many guards with these `settings`, and the Valkey that they share, as the chart would. */
export async function withStore<Result>(
  upstream: string,
  count: number,
  settings: object,
  use: (urls: string[], valkey: Valkey, guards: Server[]) => Promise<Result>,
): Promise<Result> {
  const valkey = await startValkey();
  return withFile({ ...settings, store: { url: valkey.url } }, (file) =>
    withReplicas(upstream, count, (urls, guards) => use(urls, valkey, guards), "--config", file),
  ).finally(valkey.stop);
}

export const SPLITTING = { buckets: { onExcess: "split" } };
