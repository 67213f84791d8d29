import { equal } from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { startAsyncSearch } from "../../engines/async-search.ts";
import { loadEvents } from "../../engines/events.ts";
import { missingTools, startEngine } from "../../engines/index.ts";
import { openKibana } from "../../engines/kibana.ts";
import { modelIndex, onModel, startModel } from "../../engines/model.ts";
import { dashboard, heavyCallers, type Request, rotation, statusOf, together } from "./crowd.ts";
import { withReplicas } from "./guard-with.ts";
import { median } from "./load.ts";

const LOADS = 3;
const times = <Value>(count: number, make: (serial: number) => Value): Value[] =>
  Array.from({ length: count }, (_, serial) => make(serial));

/** Light by its estimate, so only its time can make it heavy. */
const slowPanel = (serial: number): object => ({ aggs: { [`panel_${serial}`]: { terms: { field: "host" } } } });
const LARGE = { aggs: { hosts: { terms: { field: "host", size: 20_000 } } } };

/** It takes as long as it runs, unless it gives another time. */
type Load = (urls: string[]) => Promise<number | undefined>;

const allAtOnce =
  (requests: () => Request[], callers = 1): Load =>
  async (urls) => {
    const next = rotation(urls);
    const statuses = await Promise.all(
      requests().map((request, serial) => statusOf(next(), `user-${serial % callers}`, request)),
    );
    equal(
      statuses.find((status) => status !== 200),
      undefined,
    );
    return undefined;
  };

const timed = async (load: Load, urls: string[]): Promise<number> => {
  const start = performance.now();
  return (await load(urls)) ?? performance.now() - start;
};

/** The time of each load through new guards, over that of the same load direct: medians of the rounds. */
async function overDirect(url: string, replicas: number, load: Load, rounds = 1): Promise<object> {
  const [direct, ratios] = [[] as number[], times(LOADS, () => [] as number[])];
  for (let round = 0; round < rounds; round++) {
    await withReplicas(url, replicas, async (urls) => {
      // A process that has served nothing yet is slow for other reasons.
      for (const each of urls)
        for (let n = 0; n < 20; n++) await statusOf(each, "warm-up", { index: "none", body: slowPanel(n) });
      for (const ofLoad of ratios) {
        const own = await timed(load, [url]);
        direct.push(own);
        ofLoad.push((await timed(load, urls)) / own);
      }
    });
  }
  const loads = ratios.map((each, serial) => [`load ${serial + 1}`, Number(median(each).toFixed(2))]);
  return { "direct ms": Math.round(median(direct)), ...Object.fromEntries(loads) };
}

async function inKibana(replicas: number, panels: number, ms: number): Promise<object> {
  return onModel({ nodes: 3, threads: 7 }, async (url) => {
    const front = await startAsyncSearch(url);
    const load: Load = async (urls) => {
      const show = openKibana({ urls });
      // Kibana polls in steps of up to a second, so one millisecond could cost the last panel a step. The mean counts.
      const start = performance.now();
      const shownAt = await Promise.all(
        times(panels, async (n) => {
          const { error } = await show(modelIndex(1, Math.round(ms * (0.8 + (0.4 * n) / panels)), n), slowPanel(n));
          equal(error, undefined);
          return performance.now() - start;
        }),
      );
      return shownAt.reduce((sum, time) => sum + time) / panels;
    };
    return overDirect(front.url, replicas, load).finally(front.close);
  });
}

/** Six scripted panels on one shard of a real node, and the same load on a model of that node. */
async function onRealNode(rows: Record<string, object>): Promise<void> {
  const missing = missingTools("opensearch-2.19");
  if (missing) return console.log(`Skipping the panels on a real engine. ${missing}`);
  const engine = await startEngine("opensearch-2.19");
  try {
    await loadEvents(engine, { count: 20_000, shards: 1, end: Date.now() });
    const source = "double x = 0; for (int i = 0; i < 800; i++) x += Math.sin(i + params.n); return x";
    const scripted = (n: number): object => ({
      size: 0,
      aggs: { [`panel_${n}`]: { sum: { script: { source, params: { n: Math.random() } } } } },
    });
    const load = allAtOnce(() => times(6, (n) => ({ index: "events", body: scripted(n) })));
    for (const _ of [1, 2]) await load([engine.url]);
    rows["OpenSearch 2.19: 6 scripted panels"] = await overDirect(engine.url, 1, load, 3);

    const poolUnder = async (url: string, running: Promise<unknown>): Promise<object> => {
      await sleep(200);
      const { nodes } = (await (await fetch(`${url}/_nodes/stats/thread_pool`)).json()) as {
        nodes: Record<string, { thread_pool: { search: Record<string, number> } }>;
      };
      const { threads, active, queue } = Object.values(nodes)[0]?.thread_pool.search ?? {};
      await running;
      return { threads, active, queue };
    };
    const real: { threads?: number } = await poolUnder(engine.url, load([engine.url]));
    const same = allAtOnce(() => times(6, () => ({ index: modelIndex(1, 500), body: {} })));
    console.table({
      real,
      model: await onModel({ nodes: 1, threads: real.threads ?? 0 }, (url) => poolUnder(url, same([url]))),
    });
  } finally {
    await engine.stop();
  }
}

/** Slow panels on a cluster with room for them, which the guard should not slow down. */
export async function idle(): Promise<void> {
  const twelve = (body: (n: number) => object) =>
    allAtOnce(() => times(12, (n) => ({ index: modelIndex(1, 1200, n), body: body(n) })));
  const fifty = allAtOnce(() => times(50, (n) => ({ index: modelIndex(2, 1200, 2 * n), body: slowPanel(0) })), 50);
  const small = { nodes: 3, threads: 7 };
  const rows: Record<string, object> = {
    "3 x 7 threads: 12 slow panels": await onModel(small, (url) => overDirect(url, 2, twelve(slowPanel))),
    "3 x 7: 12 large panels": await onModel(small, (url) =>
      overDirect(
        url,
        2,
        twelve(() => LARGE),
      ),
    ),
    "3 x 7, no statistics: 12 slow panels": await onModel({ ...small, hasStatistics: false }, (url) =>
      overDirect(url, 2, twelve(slowPanel)),
    ),
    "10 x 13: 50 users": await onModel({ nodes: 10, threads: 13 }, (url) => overDirect(url, 2, fifty)),
    "Kibana, 1 replica: 10 panels of 1.5 s": await inKibana(1, 10, 1500),
    "Kibana, 2 replicas: the same": await inKibana(2, 10, 1500),
    "Kibana, 2 replicas: 8 panels of 0.4 s": await inKibana(2, 8, 400),
  };
  await onRealNode(rows);
  console.table(rows);
}

/** A light search on a model cluster that heavy searches would fill. */
export async function full(seconds: number): Promise<void> {
  const cases = [
    { nodes: 10, threads: 13, callers: 40, shards: 50, replicas: 2 },
    { nodes: 1, threads: 4, callers: 4, shards: 5, replicas: 2, hasStatistics: false },
  ];
  const rows: Record<string, object> = {};
  for (const { callers, shards, replicas, ...options } of cases) {
    const name = `${options.nodes} x ${options.threads}${options.hasStatistics === false ? ", no statistics" : ""}`;
    const light = (serial: number): Request => ({
      index: modelIndex(2, 10, serial % options.nodes),
      body: slowPanel(0),
    });
    const heavy = (caller: number): Request => ({ index: modelIndex(shards, 1000, caller), body: LARGE });
    const beside = (urls: string[]) =>
      together(dashboard(urls, seconds, light), heavyCallers(urls, seconds, callers, heavy));
    const model = await startModel(options);
    rows[`${name}: direct`] = await beside([model.url]);
    await withReplicas(model.url, replicas, async (urls) => {
      rows[`${name}: alone`] = await dashboard(urls, 4, light);
      const start = performance.now();
      const row = await beside(urls);
      rows[`${name}: ${replicas} replicas`] = {
        ...row,
        "reports a second": Math.round((1000 * model.reports) / (performance.now() - start)),
      };
    });
    await model.close();
  }
  console.table(rows);
}
