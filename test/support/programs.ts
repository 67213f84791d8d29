import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { expect, onTestFinished, vi } from "vitest";
import { send } from "../../engines/guard.ts";
import { type Stub, startStub } from "../../engines/stub.ts";

interface Place {
  cwd?: string;
  env?: Record<string, string>;
}

/** Without what `npm test` and vitest add, which would tie a nested npm to this checkout. */
const SHELL_ENV = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(?!config_(registry|cache))|NODE_ENV|BUCKETGUARD_)/.test(name),
  ),
);

export const FREE_PORTS = { BUCKETGUARD_PORT: "0", BUCKETGUARD_ADMIN_PORT: "0" };

/** Gives the standard output, or fails with all that the program printed. */
export function run(file: string, args: string[], { cwd, env }: Place = {}): Promise<string> {
  return new Promise((resolve, reject) => {
    execFile(file, args, { cwd, env: { ...SHELL_ENV, ...env } }, (error, stdout) =>
      error ? reject(new Error(error.message + stdout)) : resolve(stdout),
    );
  });
}

/** Runs a server until the test ends. */
export function start(file: string, args: string[], { cwd, env }: Place = {}) {
  const child = spawn(file, args, { cwd, env: { ...SHELL_ENV, ...env } });
  const exited = once(child, "exit");
  onTestFinished(() => void child.kill("SIGKILL"));
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));

  const printed = (pattern: RegExp): Promise<string> =>
    vi.waitFor(() => {
      const match = pattern.exec(output);
      if (!match) throw new Error(`${file} has not printed ${pattern}:\n${output}`);
      return match[1] ?? match[0];
    }, 30_000);

  return {
    printed,
    port: (key: "url" | "adminUrl") => printed(new RegExp(`"${key}":"[^"]+:(\\d+)"`)),
    async terminate(): Promise<number | null> {
      child.kill("SIGTERM");
      return (await exited)[0];
    },
  };
}

export async function stubForTest(): Promise<Stub> {
  const stub = await startStub();
  onTestFinished(stub.close);
  return stub;
}

/** Its buckets exist whatever the data, so no measurement can save it. */
export const searchOf = (buckets: number) => ({
  aggs: {
    padded: {
      histogram: {
        field: "bytes",
        interval: 1,
        extended_bounds: { min: 1, max: buckets },
        hard_bounds: { min: 1, max: buckets },
      },
    },
  },
});

export async function expectToGuard(url: string, stub: Stub, path = "/logs/_search"): Promise<void> {
  const small = await send(url, "POST", path, searchOf(10));
  expect(small.headers["x-bucketguard-action"]).toBe("pass");
  expect(stub.requests.at(-1)).toMatchObject({ url: "/logs/_search", body: Buffer.from(JSON.stringify(searchOf(10))) });

  const huge = await send(url, "POST", path, searchOf(1e9));
  expect(huge.headers["x-bucketguard-action"]).toBe("rewrite");
  expect(JSON.parse(String(stub.requests.at(-1)?.body)).aggs.padded.histogram.interval).toBeGreaterThan(1e4);
}
