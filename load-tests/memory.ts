import { equal } from "node:assert/strict";
import { once } from "node:events";
import { request } from "node:http";
import type { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { startStub } from "../engines/stub.ts";
import { spawnGuard } from "./guard-process.ts";

const MB = 2 ** 20;
const GB = 2 ** 30;
const MOST_GROWTH_MB = 64;

function* gigabyte(): Generator<Buffer> {
  const chunk = Buffer.alloc(MB, "{}\n");
  for (let sent = 0; sent < GB; sent += MB) yield chunk;
}

/** Stalls for two seconds, then reads at most 100 MB a second. */
async function readSlowly(stream: Readable): Promise<number> {
  await sleep(2000);
  let bytes = 0;
  let restedAt = 0;
  for await (const chunk of stream) {
    bytes += chunk.length;
    if (bytes - restedAt < 10 * MB) continue;
    restedAt = bytes;
    await sleep(100);
  }
  return bytes;
}

const TRANSFERS: Record<string, (url: string) => Promise<number>> = {
  async "1 GB _bulk upload"(url) {
    const upload = request(`${url}/_bulk`, { method: "POST" });
    const [[reply]] = await Promise.all([once(upload, "response"), pipeline(gigabyte, upload)]);
    return Number(await text(reply));
  },
  async "1 GB reply to a slow reader"(url) {
    const [reply] = await once(request(`${url}/logs/_search`).end(), "response");
    return readSlowly(reply);
  },
};

const stub = await startStub({
  async handle(incoming, response) {
    if (incoming.url === "/_bulk") response.end(String(await readSlowly(incoming)));
    else await pipeline(gigabyte, response);
  },
});
const rows: Record<string, object> = {};
for (const [name, transfer] of Object.entries(TRANSFERS)) {
  const guard = await spawnGuard(stub.url);
  const { before, peak } = await guard.watchMemory(async () => equal(await transfer(guard.url), GB));
  guard.stop();
  rows[name] = { "resident MB": before, "peak MB": peak, "growth MB": peak - before };
  if (peak - before >= MOST_GROWTH_MB) process.exitCode = 1;
}
await stub.close();
console.table(rows);
