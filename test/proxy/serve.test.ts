import { spawn } from "node:child_process";
import { once } from "node:events";
import type { ServerResponse } from "node:http";
import { createInterface } from "node:readline";
import { expect, onTestFinished, test, vi } from "vitest";
import { startStub } from "../support/stub.ts";

test.each(["SIGTERM", "SIGINT"] as const)("on %s it ends the requests in flight, then exits", async (signal) => {
  const waiting: ServerResponse[] = [];
  const stub = await startStub({ handle: (_, response) => waiting.push(response) });
  const flags = ["--upstream", stub.url, "--port", "0", "--admin-port", "0"];
  const child = spawn(process.execPath, ["--import", "tsx", "src/cli.ts", "serve", ...flags]);
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await stub.close();
  });
  const lines: { msg: string; url: string; adminUrl: string }[] = [];
  createInterface(child.stdout).on("line", (line) => lines.push(JSON.parse(line)));
  const logged = (message: string) => vi.waitUntil(() => lines.find(({ msg }) => msg === message), 20_000);

  const { url, adminUrl } = await logged("listening");
  const reply = fetch(`${url}/_reindex`, { method: "POST" });
  const upstream = await vi.waitUntil(() => waiting[0], 5000);
  const exit = once(child, "exit");
  child.kill(signal);
  await logged("closing");
  await vi.waitFor(async () => expect((await fetch(`${adminUrl}/readyz`)).status).toBe(503));
  upstream.end("done");
  expect(await (await reply).text()).toBe("done");
  expect(await exit).toEqual([0, null]);
});
