import { setTimeout as sleep } from "node:timers/promises";
import { startCluster } from "../../engines/cluster.ts";
import { loadEvents } from "../../engines/events.ts";
import { missingTools } from "../../engines/index.ts";
import { HOUR, SECOND } from "../../src/search/units.ts";
import { DOOMED } from "../accuracy/refusal.ts";
import { SPLITTING, withGuard } from "./guard-with.ts";
import { ascending, quantile } from "./load.ts";

const ENGINE = "elasticsearch-8.19";
const PER_SECOND = 5;
/** As many as the node has search threads, on two cores. Each sends its next search when the last is answered. */
const HEAVY_CALLERS = 4;
const PATIENCE_MS = 30_000;

const LEGAL = JSON.parse(JSON.stringify(DOOMED).replace("100000", "10000"));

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

/** A filter of its own, so that no cache answers for the cluster or for the guard. */
export const anew = (search: object): object => ({
  ...search,
  query: { bool: { must_not: { term: { user: `nobody-${performance.now()}` } } } },
});

/** The reply is read and not parsed, which would stall this process's own timetable. */
export async function statusOf(url: string, caller: string, body: object, signal?: AbortSignal): Promise<number> {
  const headers = {
    "content-type": "application/json",
    "accept-encoding": "identity",
    authorization: `Basic ${btoa(`${caller}:none`)}`,
  };
  try {
    const response = await fetch(`${url}/events/_search`, {
      method: "POST",
      headers,
      body: JSON.stringify(body),
      signal: signal ?? null,
    });
    await response.arrayBuffer();
    return response.status;
  } catch {
    return 0;
  }
}

/** Ordinary searches leave on a timetable, and their time counts from when they were due, so a stall shows. */
async function trial(url: string, end: number, seconds: number, heavy?: object) {
  const start = performance.now();
  const statuses: number[] = [];
  const callers = Array.from({ length: heavy ? HEAVY_CALLERS : 0 }, async (_, caller) => {
    while (performance.now() - start < seconds * SECOND)
      statuses.push(await statusOf(url, `script-${caller}`, anew(heavy ?? {})));
  });
  const heavyTime = Promise.all(callers).then(() => performance.now() - start);
  const answers = await Promise.all(
    Array.from({ length: seconds * PER_SECOND }, async (_, serial) => {
      const due = (serial * SECOND) / PER_SECOND;
      await sleep(due);
      const status = await statusOf(
        url,
        "dashboard",
        ordinary(Math.round(start + due), end),
        AbortSignal.timeout(PATIENCE_MS),
      );
      return { status, ms: performance.now() - start - due };
    }),
  );
  const minutes = (await heavyTime) / (60 * SECOND);
  const times = ascending(answers.map(({ ms }) => ms));
  return {
    "p50 ms": Math.round(quantile(times, 0.5)),
    "p95 ms": Math.round(quantile(times, 0.95)),
    failed: `${answers.filter(({ status }) => status !== 200).length} of ${answers.length}`,
    ...(heavy && {
      "heavy answered": `${statuses.filter((status) => status === 200).length} of ${statuses.length}`,
      "heavy a minute": Math.round(statuses.length / minutes),
    }),
  };
}

/** In turns of the flooding caller: how long another's search takes beside 100 of them, less its own run. */
async function besideFlood(url: string): Promise<string> {
  const timed = async (): Promise<number> => {
    const start = performance.now();
    await statusOf(url, "other", anew(LEGAL));
    return performance.now() - start;
  };
  const over = new AbortController();
  let answered = 0;
  const flood = Array.from(
    { length: 101 },
    async () => void ((await statusOf(url, "flood", anew(LEGAL), over.signal)) === 200 && answered++),
  );
  await Promise.race(flood);
  await sleep(200);
  const before = answered;
  const ms = await timed();
  const turns = answered - before;
  over.abort();
  await Promise.all(flood);
  return `A second caller beside one with 100 waiting was answered in ${ms.toFixed()} ms, after ${turns} of the other's searches.`;
}

/** What the guard is for: a dashboard on a real engine, beside callers that keep sending heavy searches. */
export async function neighbours(seconds: number, nodes: number): Promise<void> {
  const missing = missingTools(ENGINE);
  if (missing) return console.log(`Skipping the run on a real engine. ${missing}`);
  const engine = await startCluster(ENGINE, nodes, { onProgress: console.error });
  try {
    const end = Date.now();
    await loadEvents(engine, { count: 100_000, shards: 5 * nodes, end });
    const rows: Record<string, object> = {};
    await withGuard(engine.url, SPLITTING, async ({ url }) => {
      await trial(url, end, seconds / 2, DOOMED);
      rows["alone, direct"] = await trial(engine.url, end, seconds / 2);
      rows["beside doomed, onExcess: split"] = await trial(url, end, seconds, DOOMED);
    });
    const flood = await withGuard(engine.url, {}, async ({ url }) => {
      rows["beside doomed, guarded"] = await trial(url, end, seconds, DOOMED);
      rows["beside legal, guarded"] = await trial(url, end, seconds, LEGAL);
      return besideFlood(url);
    });
    // Direct goes last, as it may kill the node.
    rows["beside legal, direct"] = await trial(engine.url, end, seconds, LEGAL);
    rows["beside doomed, direct"] = await trial(engine.url, end, seconds, DOOMED);
    console.table(rows);
    console.log(flood);
    if (!engine.alive()) console.log("Sent direct, the heavy searches killed the node.");
  } finally {
    await engine.stop();
  }
}
