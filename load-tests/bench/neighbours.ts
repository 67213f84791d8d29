import { startCluster } from "../../engines/cluster.ts";
import { loadEvents } from "../../engines/events.ts";
import { missingTools, startEngine } from "../../engines/index.ts";
import { LARGE_TARGET, largeIndex, loadLarge } from "../../engines/large.ts";
import { findValkey } from "../../engines/valkey.ts";
import { HOUR } from "../../src/search/units.ts";
import { DOOMED } from "../accuracy/refusal.ts";
import { dashboard, heavyCallers, type Request, rotation, statusOf, together } from "./crowd.ts";
import { withReplicas, withStore } from "./guard-with.ts";

export const ENGINE = "elasticsearch-8.19";
/** As many as the node has search threads, on two cores. */
export const HEAVY_CALLERS = 4;
const FLOOD = 250;

const LEGAL = JSON.parse(JSON.stringify(DOOMED).replace("100000", "10000"));

export const ordinary =
  (index: string, end: number) =>
  (serial: number): Request => ({
    index,
    body: {
      size: 0,
      query: { range: { "@timestamp": { gte: end - 6 * HOUR - serial, lte: end - serial, format: "epoch_millis" } } },
      aggs: {
        over_time: {
          date_histogram: { field: "@timestamp", fixed_interval: "10m" },
          aggs: { by_status: { terms: { field: "status", size: 5 } } },
        },
      },
    },
  });

/** A filter of its own, so that no cache answers for the cluster or for the guard. */
export const anew = (search: object): object => ({
  ...search,
  query: { bool: { must_not: { term: { user: `nobody-${performance.now()}` } } } },
});

const legalSearch = (): Request => ({ index: "events", body: anew(LEGAL) });

/** What the guard is for: a dashboard on a real engine, beside callers that keep sending heavy searches. */
export async function neighbours(seconds: number, nodes: number, matching: RegExp): Promise<void> {
  const missing = missingTools(ENGINE);
  if (missing) return console.log(`Skipping the run on a real engine. ${missing}`);
  const engine = await startCluster(ENGINE, nodes, { onProgress: console.error });
  try {
    const end = Date.now();
    await loadEvents(engine, { count: 100_000, shards: 5 * nodes, end });
    const panel = ordinary("events", end);
    const beside = (heavy: object) => (urls: string[]) =>
      together(
        dashboard(urls, seconds, panel),
        heavyCallers(urls, seconds, HEAVY_CALLERS, () => ({ index: "events", body: anew(heavy) })),
      );
    await together(
      dashboard([engine.url], seconds / 2, panel),
      statusOf(engine.url, "warm-up", legalSearch()).then(() => ({})),
    );
    const runs: Record<string, () => Promise<object>> = {
      "alone, direct": () => dashboard([engine.url], seconds / 2, panel),
      "beside doomed, 1 replica": () => withReplicas(engine.url, 1, beside(DOOMED)),
      "beside doomed, 2 replicas": () => withReplicas(engine.url, 2, beside(DOOMED)),
      "beside doomed, 3 replicas": () => withReplicas(engine.url, 3, beside(DOOMED)),
      ...(findValkey() && {
        "beside doomed, 3 replicas with a store": () => withStore(engine.url, 3, {}, beside(DOOMED)),
      }),
      "beside doomed, 2 workers": () => withReplicas(engine.url, 1, beside(DOOMED), "--workers", "2"),
      "beside legal, 2 replicas": () => withReplicas(engine.url, 2, beside(LEGAL)),
      // Direct goes last, as it may kill the node.
      "beside legal, direct": () => beside(LEGAL)([engine.url]),
      "beside doomed, direct": () => beside(DOOMED)([engine.url]),
    };
    const rows: Record<string, object> = {};
    for (const [name, run] of Object.entries(runs).filter(([each]) => matching.test(each))) {
      rows[name] = await run();
      console.error(name, JSON.stringify(rows[name]));
    }
    console.table(rows);
    if (!engine.alive()) console.log("Sent direct, the heavy searches killed the node.");
  } finally {
    await engine.stop();
  }
}

/** The dashboard on 50 million documents, while one caller sends hundreds of different doomed searches at once. */
export async function flood(seconds: number): Promise<void> {
  const missing = missingTools(ENGINE);
  if (missing) return console.log(`Skipping the flood. ${missing}`);
  const engine = await startEngine(ENGINE, { onProgress: console.error });
  try {
    const end = Date.now();
    await loadLarge(engine, end);
    const panel = ordinary(largeIndex(0), end);
    const rows = await withReplicas(engine.url, 2, async (urls) => {
      const alone = await dashboard(urls, seconds / 2, panel);
      const [over, next] = [new AbortController(), rotation(urls)];
      const doomed = Array.from({ length: FLOOD }, () =>
        statusOf(next(), "script", { index: LARGE_TARGET, body: anew(DOOMED) }, over.signal),
      );
      const beside = await dashboard(urls, seconds, panel);
      over.abort();
      const statuses = (await Promise.all(doomed)).filter((status) => status !== 0);
      return {
        alone,
        [`beside ${FLOOD} doomed searches`]: { ...beside, "doomed that ended": statuses.join() || "none" },
      };
    });
    console.table(rows);
    if (!engine.alive()) console.log("The flood killed the node.");
  } finally {
    await engine.stop();
  }
}
