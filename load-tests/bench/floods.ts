import { setTimeout as sleep } from "node:timers/promises";
import { startCluster } from "../../engines/cluster.ts";
import { loadEvents } from "../../engines/events.ts";
import { requestOk } from "../../engines/http.ts";
import { missingTools, type RunningEngine } from "../../engines/index.ts";
import { type ModelOptions, modelIndex, onModel } from "../../engines/model.ts";
import { SECOND } from "../../src/search/units.ts";
import { dashboard, type Flood, floodRate, type Request, statusOf } from "./crowd.ts";
import { withReplicas } from "./guard-with.ts";
import { ordinary } from "./neighbours.ts";

const ENGINE = "opensearch-2.19";
/** The dashboard is opened this long after the flood has begun, so the guard has never seen it on a calm cluster. */
const HEAD_START = 2 * SECOND;

interface Case {
  flood: Flood;
  replicas?: number;
  /** The flood goes straight to the cluster, and only the dashboard through the guard. */
  goesAround?: boolean;
}

type Panel = (serial: number) => Request;

async function beside(urls: string[], floodUrls: string[], seconds: number, flood: Flood, panel: Panel) {
  const rate = floodRate(floodUrls, seconds + HEAD_START / SECOND, flood);
  await sleep(HEAD_START);
  const [times, perSecond] = await Promise.all([dashboard(urls, seconds, panel), rate]);
  return { ...times, perSecond };
}

const guarded = (url: string, seconds: number, { flood, replicas = 1, goesAround }: Case, panel: Panel) =>
  withReplicas(url, replicas, (urls) => beside(urls, goesAround ? [url] : urls, seconds, flood, panel));

function rowOf(
  alone: number,
  direct: Awaited<ReturnType<typeof beside>>,
  { perSecond, ...times }: typeof direct,
): object {
  return {
    "alone p50": alone,
    "direct p50": direct["p50 ms"],
    "direct p95": direct["p95 ms"],
    ...times,
    "flood over direct": Number((perSecond / direct.perSecond).toFixed(2)),
  };
}

const termsOn = (field: string, ms?: number): object => ({
  size: 0,
  aggs: { values: { terms: { field }, meta: ms && { ms } } },
});
const onIndex = (shards: number, ms: number, body: object, first = 0): Request => ({
  index: modelIndex(shards, ms, first),
  body,
});
const newField = (shards: number, ms: number) => (_: number, serial: number) =>
  onIndex(shards, ms, termsOn(`field-${serial}`));
const ownUser = (loop: number): string => `user-${loop}`;
const SMALL = { nodes: 3, threads: 7 };

const ON_MODEL: Record<string, Case & { cluster?: ModelOptions }> = {
  "40 loops, each search on a new field": { flood: { loops: 40, search: newField(3, 1500) } },
  "the same through two replicas": { flood: { loops: 40, search: newField(3, 1500) }, replicas: 2 },
  "40 loops, each search on a new index": {
    flood: { loops: 40, search: (_, serial) => onIndex(3, 1500, termsOn("host"), serial) },
  },
  "200 loops of one search of 400 ms": { flood: { loops: 200, search: () => onIndex(3, 400, termsOn("host")) } },
  "300 new users, each search on a new field": { flood: { loops: 300, search: newField(3, 1500), user: ownUser } },
  "200 users with one search of 400 ms": {
    flood: { loops: 200, search: () => onIndex(3, 400, termsOn("host")), user: ownUser },
  },
  "a quick search that turns slow": {
    flood: { loops: 40, search: (_, serial) => onIndex(3, 5, termsOn("host", serial < 200 ? 5 : 1500)) },
  },
  "a quick search that is slow one time in ten": {
    flood: { loops: 40, search: (_, serial) => onIndex(3, 5, termsOn("host", serial % 10 < 9 ? 5 : 1500)) },
  },
  "indices that hide their shards": {
    cluster: { ...SMALL, hidesShards: true },
    flood: { loops: 40, search: (_, serial) => onIndex(15, 500, termsOn(`field-${serial}`), serial) },
  },
  "a full hot tier beside idle cold nodes": {
    cluster: { nodes: 12, cold: 9, threads: 7 },
    flood: { loops: 40, search: newField(3, 1500) },
  },
  "a flood around the guard": { flood: { loops: 26, search: newField(3, 1500) }, goesAround: true },
  "20 heavy callers on 200 nodes": {
    cluster: { nodes: 200, threads: 13 },
    flood: { loops: 20, search: () => onIndex(200, 1000, termsOn("host")), user: ownUser },
  },
  "24 loops of 15 ms on one node": {
    cluster: { nodes: 1, threads: 4 },
    flood: { loops: 24, search: () => onIndex(1, 15, termsOn("host")) },
  },
  "the same, each search on a new field": {
    cluster: { nodes: 1, threads: 4 },
    flood: { loops: 24, search: newField(1, 15) },
  },
};

/** A dashboard beside each kind of flood. The direct run has a model of its own, at the same time. */
export async function floodsOnModel(seconds: number, matching: RegExp): Promise<void> {
  const panel: Panel = () => onIndex(2, 10, termsOn("status"));
  const rows: Record<string, object> = {};
  for (const [name, { cluster = SMALL, ...flooded }] of Object.entries(ON_MODEL)) {
    if (!matching.test(name)) continue;
    const alone = await onModel(cluster, (url) => dashboard([url], 2, panel));
    const [direct, through] = await Promise.all([
      onModel(cluster, (url) => beside([url], [url], seconds, flooded.flood, panel)),
      onModel(cluster, (url) => guarded(url, seconds, flooded, panel)),
    ]);
    rows[name] = rowOf(alone["p50 ms"], direct, through);
    console.error(name, JSON.stringify(rows[name]));
  }
  console.table(rows);
}

/** The script is compiled once, and its parameter keeps the engine's cache from answering. */
const scripted = (rounds: number, field: string): Request => ({
  index: "events",
  body: {
    size: 0,
    aggs: {
      values: { terms: { field } },
      slow: {
        sum: {
          script: {
            source: "double x = 0; for (int i = 0; i < params.rounds; i++) x += Math.sin(i + params.n); return x",
            params: { rounds, n: Math.random() },
          },
        },
      },
    },
  },
});
const slowOnNewField: Flood["search"] = (_, serial) => scripted(2500, `field-${serial}`);

const ON_ENGINE: Record<string, Case & { nodes?: number }> = {
  "12 loops, each search on a new field": { flood: { loops: 12, search: slowOnNewField } },
  "the same through two replicas": { flood: { loops: 12, search: slowOnNewField }, replicas: 2 },
  "40 loops of one search of 400 ms": { flood: { loops: 40, search: () => scripted(600, "host") } },
  "a flood around the guard": { flood: { loops: 12, search: slowOnNewField }, goesAround: true },
  "three nodes with the data on one": { nodes: 3, flood: { loops: 8, search: slowOnNewField, user: ownUser } },
};

async function untilIdle(engine: RunningEngine): Promise<void> {
  for (let tries = 0; tries < 240; tries++) {
    const { nodes } = await requestOk(engine, "GET", "/_nodes/stats/thread_pool");
    if (
      !/"active":[1-9]/.test(
        JSON.stringify(
          Object.values<{ thread_pool: { search: object } }>(nodes).map((node) => node.thread_pool.search),
        ),
      )
    )
      return;
    await sleep(250);
  }
}

/** The same on a real engine, whose two cores serve one run at a time. */
export async function floodsOnEngine(seconds: number, matching: RegExp): Promise<void> {
  const missing = missingTools(ENGINE);
  if (missing) return console.log(`Skipping the floods on a real engine. ${missing}`);
  const rows: Record<string, object> = {};
  for (const count of [1, 3]) {
    const cases = Object.entries(ON_ENGINE).filter(([name, { nodes = 1 }]) => nodes === count && matching.test(name));
    if (cases.length === 0) continue;
    const engine = await startCluster(ENGINE, count);
    try {
      const end = Date.now();
      await loadEvents(engine, { count: 20_000, shards: 1, end });
      const panel = ordinary("events", end);
      for (const _ of [1, 2]) await statusOf(engine.url, "warm-up", scripted(2500, "host"));
      for (let serial = 0; serial < 300; serial++) await statusOf(engine.url, "warm-up", panel(serial));
      const alone = await dashboard([engine.url], 4, panel);
      for (const [name, flooded] of cases) {
        const through = await guarded(engine.url, seconds, flooded, panel);
        await untilIdle(engine);
        rows[name] = rowOf(
          alone["p50 ms"],
          await beside([engine.url], [engine.url], seconds, flooded.flood, panel),
          through,
        );
        console.error(name, JSON.stringify(rows[name]));
        await untilIdle(engine);
      }
    } finally {
      await engine.stop();
    }
  }
  console.table(rows);
}
