import { setTimeout as sleep } from "node:timers/promises";
import { modelIndex, onModel } from "../../engines/model.ts";
import { findValkey } from "../../engines/valkey.ts";
import { SECOND } from "../../src/search/units.ts";
import { dashboard, type Flood, floodRate, type Request, statusOf } from "./crowd.ts";
import { withStore } from "./guard-with.ts";
import { median } from "./load.ts";

const LARGE = { size: 0, aggs: { hosts: { terms: { field: "host", size: 20_000 } } } };
const panel = (): Request => ({
  index: modelIndex(2, 10),
  body: { size: 0, aggs: { all: { terms: { field: "status" } } } },
});
const rounded = (value: number): number => Number(value.toFixed(2));

/** Sixty heavy callers arrive at once, and the dashboard is timed from that moment. It has been open before. */
async function burst(replicas: number, seconds: number): Promise<object> {
  const cluster = { nodes: 100, threads: 13 };
  const flood: Flood = {
    loops: 60,
    user: (loop) => `user-${loop}`,
    search: () => ({ index: modelIndex(100, 1000), body: LARGE }),
  };
  const direct = await onModel(cluster, (url) => floodRate([url], seconds, flood));
  return onModel(cluster, (url) =>
    withStore(url, replicas, {}, async (urls) => {
      await dashboard(urls, 4, panel);
      const [times, rate] = await Promise.all([dashboard(urls, seconds, panel), floodRate(urls, seconds, flood)]);
      return { ...times, "heavy over direct": rounded(rate / direct) };
    }),
  );
}

const exportsOf = (team: string, loops: number, logins: number): Flood => ({
  loops,
  user: (loop) => `${team}-${loop % logins}`,
  search: (loop) => ({ index: modelIndex(3, 1400 + 10 * loop), body: LARGE }),
});

/** One team has six logins on every replica. Each of the others has one login on one replica. */
async function sharesIn(urls: string[], seconds: number): Promise<string> {
  const rates = await Promise.all([
    floodRate(urls, seconds, exportsOf("a", 18, 6)),
    floodRate(urls.slice(0, 1), seconds, exportsOf("b", 6, 1)),
    floodRate(urls.slice(1, 2), seconds, exportsOf("c", 6, 1)),
  ]);
  const all = rates.reduce((sum, rate) => sum + rate);
  return rates.map((rate) => `${Math.round((100 * rate) / all)}%`).join(", ");
}

async function alerts(urls: string[], count: number): Promise<object> {
  const taken: number[] = [];
  for (let serial = 0; serial < count; serial++) {
    await sleep(2 * SECOND);
    const sentAt = performance.now();
    await statusOf(urls[serial % urls.length] ?? "", "alert-0", { index: modelIndex(3, 1100), body: LARGE });
    taken.push((performance.now() - sentAt) / 1100);
  }
  return { "alert over alone": rounded(median(taken)), "at worst": rounded(Math.max(...taken)) };
}

const teamsOf = (weights: number[]): object => ({
  teams: [
    ...["a", "b", "c"].map((name, at) => ({ name, match: { user: [`${name}-*`] }, weight: weights[at] })),
    { name: "alert", match: { user: ["alert-*"] }, priority: "high" },
  ],
});

/** Replicas that share a Valkey, on model clusters. */
export async function replicas(seconds: number, matching: RegExp): Promise<void> {
  if (!findValkey()) return console.log("Skipping the replicas. Install valkey-server, or run .ci/install-tools.");
  const onSmall = (weights: number[], use: Parameters<typeof withStore<object>>[3]) => () =>
    onModel({ nodes: 3, threads: 7 }, (url) => withStore(url, 3, teamsOf(weights), use));
  const runs: Record<string, () => Promise<object>> = {
    "a burst on six replicas": () => burst(6, seconds),
    "a burst on ten replicas": () => burst(10, seconds),
    "three teams, and a high alert": onSmall([1, 1, 1], async (urls) => {
      const [shares, alert] = await Promise.all([sharesIn(urls, 1.5 * seconds), alerts(urls, 8)]);
      return { shares, ...alert };
    }),
    "three teams of weights 1, 2 and 3": onSmall([1, 2, 3], async (urls) => ({
      shares: await sharesIn(urls, 1.5 * seconds),
    })),
    "a replica is killed, and the store frozen, killed and emptied": onSmall(
      [1, 1, 1],
      async (urls, valkey, guards) => {
        const alive = urls.slice(0, 2);
        const faults = async (): Promise<void> => {
          await sleep(3 * SECOND);
          guards[2]?.stop();
          await sleep(2 * SECOND);
          valkey.signal("SIGSTOP");
          await sleep(5 * SECOND);
          await valkey.restart();
        };
        await dashboard(alive, 2, panel);
        const doomed = floodRate(urls.slice(2), 3.5, exportsOf("a", 6, 6));
        const [times] = await Promise.all([dashboard(alive, 20, panel), sharesIn(alive, 20), doomed, faults()]);
        return { ...times, shares: await sharesIn(alive, seconds) };
      },
    ),
  };
  const rows: Record<string, object> = {};
  for (const [name, run] of Object.entries(runs).filter(([each]) => matching.test(each))) {
    rows[name] = await run();
    console.error(name, JSON.stringify(rows[name]));
  }
  console.table(rows);
}
