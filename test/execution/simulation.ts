import { randomUUID } from "node:crypto";
import { pino } from "pino";
import { onTestFinished, vi } from "vitest";
import { Dice } from "../../load-tests/accuracy/dice.ts";
import { Caller } from "../../src/cluster/caller.ts";
import { unlessAborted } from "../../src/cluster/probes/single-flight.ts";
import { demandOf } from "../../src/execution/demand.ts";
import { Execution } from "../../src/execution/execution.ts";
import { ownerOf } from "../../src/execution/owner.ts";
import { Scheduler } from "../../src/execution/scheduler.ts";
import { StoreHealth } from "../../src/store/store-health.ts";

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
export const times = (count, make) => Array.from({ length: count }, (_, n) => make(n));
export const pass = (ms) => vi.advanceTimersByTimeAsync(ms);
export const quantile = (values, share) => values.toSorted((a, b) => a - b)[Math.floor(share * (values.length - 1))];

/**
 * A cluster on a fake clock, whose nodes have threads and a queue. It reports what its nodes really do, a few
 * milliseconds late, and knows nothing of grants. `tiers` gives the tier of each node.
 */
export function simulate({ tiers = ["data", "data", "data"], threads = 7, seed = 1, tellsPlacement = true } = {}) {
  vi.useFakeTimers();
  const random = new Dice(seed);
  vi.spyOn(Math, "random").mockImplementation(random.next);
  onTestFinished(() => void [vi.useRealTimers(), vi.restoreAllMocks()]);
  const pools = tiers.map(() => ({ active: 0, queue: [] }));
  const nodes = tiers.map((tier, id) => ({ id: String(id), tier, threads, reserve: 2 }));
  const placements = new Map();
  const cluster = { reports: "work", peak: 0 };

  async function runShard(pool, ms) {
    cluster.peak = Math.max(cluster.peak, pool.active + pool.queue.length + 1);
    if (pool.active < threads) pool.active++;
    else await new Promise((start) => pool.queue.push(start));
    await sleep(ms);
    if (pool.queue.length > 0) pool.queue.shift()();
    else pool.active--;
  }

  /** Runs `shards` on each of the nodes `on`. */
  async function direct({ ms, on = [0, 1, 2], shards = 1 }, atOnce = 5) {
    await sleep(1);
    const lanes = on.flatMap((node) => {
      let left = shards;
      return times(Math.min(left, atOnce), async () => {
        while (left-- > 0) await runShard(pools[node], ms);
      });
    });
    await Promise.all(lanes);
  }

  async function readReport() {
    await sleep(cluster.reports === "late" ? 1500 : 2);
    const busy = new Map(pools.map(({ active, queue }, id) => [String(id), active + queue.length]));
    await sleep(2);
    return cluster.reports === "fail" ? undefined : { nodes, busy };
  }

  const UNKNOWN = {};
  function replica({ places, patience = null, nodeHeap = 1000, hasStatistics = true, teams = [], store } = {}) {
    const scheduler = new Scheduler({
      nodes: () => (hasStatistics ? nodes : undefined),
      readReport,
      placements: { of: ([index]) => (tellsPlacement && placements.get(index)) || UNKNOWN, learn: () => undefined },
      settings: () => ({ places, patience }),
      memory: () => ({ nodeHeap, guardMemory: 1000 }),
      onWaited() {},
      onWaiting() {},
      ownerOf: (caller) => ownerOf(caller, teams, ""),
      peers: store && {
        store,
        health: new StoreHealth(pino({ enabled: false })),
        replica: randomUUID(),
        ready: sleep(0),
      },
    });
    onTestFinished(() => void scheduler.stop());

    /** Gives the search's record, whose `ended` resolves with the time that it took in all. */
    function start(user, search) {
      const { shape = "a", on = [0, 1, 2], shards = 1, heap, isHeavy, viewer } = search;
      const index = `${on} ${shards}`;
      const byNode = new Map(on.map((node) => [String(node), { shards, copies: shards }]));
      if (!placements.has(index)) placements.set(index, { shards: on.length * shards, byNode });
      const headers = { authorization: `Basic ${btoa(`${user}:x`)}`, "x-grafana-user": viewer };
      const caller = new Caller({ headers, url: "", address: "", forwarded: () => [] });
      caller.known = { identity: { name: user, roles: [] } };
      const execution = scheduler.open(new Execution("search", caller));
      const load = {
        fingerprint: shape,
        targets: [index],
        heaviness: heap || isHeavy ? "estimate" : undefined,
        heap: heap && { bytes: heap, answerBytes: 0, limit: nodeHeap },
      };
      const ended = scheduler
        .run(execution, demandOf([load], "shards", new Map()), async () => {
          const sentAt = performance.now();
          await unlessAborted(direct(search, execution.grant.concurrency.shardsAtOnce), execution.signal);
          execution.result = { tookMs: performance.now() - sentAt, shards: on.length * shards, hasSucceeded: true };
          return performance.now() - execution.arrivedAt;
        })
        .finally(() => scheduler.end(execution));
      return Object.assign(execution, { ended });
    }
    return { scheduler, start, search: (user, search) => start(user, search).ended };
  }

  /** Sends one search after another in each loop, and counts the answers. */
  function flood(loops, send) {
    const state = { answered: 0, serial: 0, isOver: false };
    times(loops, async (loop) => {
      while (!state.isOver)
        await send(loop, state.serial++).then(
          () => state.answered++,
          () => sleep(100),
        );
    });
    onTestFinished(() => void Object.assign(state, { isOver: true }));
    return state;
  }

  /** Sends five searches a second, and gives their times. One that is never answered counts as infinite. */
  async function dashboard(send, seconds = 20) {
    const taken = [];
    for (let n = 0; n < 5 * seconds; n++) {
      taken.push(Infinity);
      const sentAt = performance.now();
      send(n).then(
        () => (taken[n] = performance.now() - sentAt),
        () => {},
      );
      await pass(200);
    }
    await pass(6000);
    return taken;
  }

  return { cluster, random, direct, replica, flood, dashboard };
}
