import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { loadEvents } from "../../engines/events.ts";
import { sendRequest } from "../../engines/http.ts";
import { missingTools, startEngine } from "../../engines/index.ts";
import { HOUR } from "../../src/search/units.ts";
import { DOOMED } from "../accuracy/refusal.ts";
import { spawnGuard } from "../guard-process.ts";
import { ascending, quantile } from "./load.ts";

const ENGINE = "elasticsearch-8.19";
const PATH = "/events/_search";
const PER_SECOND = 10;
/** As many as the node has search threads, on two cores. Each waits for its answer, and a second more. */
const DOOMED_AT_ONCE = 4;
const PATIENCE_MS = 30_000;

const ordinary = (serial: number, end: number): object => ({
  size: 0,
  query: { range: { "@timestamp": { gte: end - 6 * HOUR - serial, lte: end - serial, format: "epoch_millis" } } },
  aggs: {
    over_time: {
      date_histogram: { field: "@timestamp", fixed_interval: "10m" },
      aggs: { by_status: { terms: { field: "status", size: 5 } } },
    },
  },
});

const statusOf = (url: string, body: object, signal: AbortSignal): Promise<number> =>
  sendRequest(url, { method: "POST", path: PATH, body, signal }).then(
    ({ status }) => status,
    () => 0,
  );

/** Ordinary searches leave on a timetable, and their time counts from when they were due, so a stall shows. */
async function trial(url: string, end: number, seconds: number, doomedAtOnce: number) {
  const over = new AbortController();
  let doomed = 0;
  const senders = Array.from({ length: doomedAtOnce }, async () => {
    for (; !over.signal.aborted; await sleep(1000)) {
      // A filter of its own, so that no cache answers for the cluster or for the guard.
      const query = { bool: { must_not: { term: { user: `nobody-${performance.now()}` } } } };
      doomed++;
      await statusOf(url, { ...DOOMED, query }, over.signal);
    }
  });
  const start = performance.now();
  const answers = await Promise.all(
    Array.from({ length: seconds * PER_SECOND }, async (_, serial) => {
      const due = (serial * 1000) / PER_SECOND;
      await sleep(due);
      const status = await statusOf(url, ordinary(Math.round(start + due), end), AbortSignal.timeout(PATIENCE_MS));
      return { status, ms: performance.now() - start - due };
    }),
  );
  over.abort();
  await Promise.all(senders);
  const times = ascending(answers.map(({ ms }) => ms));
  return {
    "p50 ms": Math.round(quantile(times, 0.5)),
    "p99 ms": Math.round(quantile(times, 0.99)),
    failed: `${answers.filter(({ status }) => status !== 200).length} of ${answers.length}`,
    "doomed sent": doomed,
  };
}

/** What the guard is for: a dashboard on a real engine, beside a client that keeps sending doomed searches. */
export async function neighbours(seconds: number): Promise<void> {
  const missing = missingTools(ENGINE);
  if (missing) return console.log(`Skipping the run on a real engine. ${missing}`);
  const engine = await startEngine(ENGINE, { onProgress: console.error });
  const folder = mkdtempSync(join(tmpdir(), "bucketguard-bench-"));
  try {
    const end = Date.now();
    await loadEvents(engine, { count: 200_000, end });
    writeFileSync(join(folder, "reject.yaml"), "defaults: { buckets: { onExcess: reject } }");
    const guard = await spawnGuard(engine.url, "--config", join(folder, "reject.yaml"));
    await trial(guard.url, end, seconds / 2, 1);
    // Direct goes last, as it may kill the node.
    console.table({
      "alone, direct": await trial(engine.url, end, seconds / 2, 0),
      "beside doomed searches, guarded": await trial(guard.url, end, seconds, DOOMED_AT_ONCE),
      "beside doomed searches, direct": await trial(engine.url, end, seconds, DOOMED_AT_ONCE),
    });
    if (!engine.alive()) console.log("Sent direct, the doomed searches killed the node.");
    guard.stop();
  } finally {
    await engine.stop();
    rmSync(folder, { recursive: true });
  }
}
