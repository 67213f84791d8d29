import { describe, expect, test } from "vitest";
import { LONG_WAIT } from "../../src/execution/order.ts";
import { rowsOf } from "../../src/telemetry/admission-overview.ts";
import { pass, quantile, simulate, sleep, times } from "./simulation.ts";

const PANEL = { shape: "panel", ms: 10, on: [0, 1] };
const newField = (serial, ms = 1500) => ({ shape: `field-${serial}`, ms });

/** Each gives its loops, the user and the search of one loop, and the time of one search. */
const FLOODS = {
  "a new field each time": [40, (_, n) => ["notebook", newField(n)], 1500],
  "one search of 400 ms": [200, () => ["script", { ms: 400 }], 400],
  "a new field each time, just under a second": [40, (_, n) => ["notebook", newField(n, 900)], 900],
  "quick and slow new fields in turn": [40, (_, n) => ["notebook", newField(n, n % 2 ? 5 : 1500)], 752],
  "a new viewer each time": [40, (_, n) => ["grafana", { ...newField(n), viewer: `v${n}` }], 1500],
  "hundreds of users with one search of 400 ms": [200, (loop) => [`user-${loop}`, { ms: 400 }], 400],
  "hundreds of new users with new fields": [300, (loop, n) => [`user-${loop}`, newField(n)], 1500],
};

describe.for([true, false])("where the guard knows the shards' places: %s", (tellsPlacement) => {
  test.for(Object.entries(FLOODS))(
    "a dashboard that was never seen keeps its speed beside %s",
    async ([, [loops, make, ms]]) => {
      const { replica, flood, dashboard } = simulate({ tellsPlacement });
      const { search } = replica();
      const flooded = flood(loops, (loop, serial) => search(...make(loop, serial)));
      await pass(4000);
      const taken = await dashboard(() => search("dashboard", PANEL), 30);
      expect(quantile(taken, 0.5)).toBeLessThan(3 * PANEL.ms);
      expect(quantile(taken, 0.95)).toBeLessThan(500);
      expect(flooded.answered / ((7 * 40_000) / ms)).toBeGreaterThan(0.6);
    },
  );
});

test.for([
  ["turns slow", (serial) => serial > 200],
  ["is slow one time in ten", (serial) => serial % 10 === 9],
])("a quick search that %s stalls the cluster once, and never again", async ([, isSlow]) => {
  const { replica, flood, dashboard } = simulate();
  const { search } = replica();
  flood(40, (_, serial) => search("script", { ms: isSlow(serial) ? 1500 : 5 }));
  await pass(10_000);
  expect(quantile(await dashboard(() => search("dashboard", PANEL), 70), 0.99)).toBeLessThan(100);
});

test.for([2, 3])("%i replicas that share nothing do not let a flood through for each other's load", async (count) => {
  const { replica, flood, dashboard } = simulate({ tiers: ["data"], threads: 4 });
  const replicas = times(count, () => replica());
  flood(12, (_, n) => replicas[n % count].search("notebook", { ...newField(n, 500), on: [0], shards: 5 }));
  await pass(5000);
  const taken = await dashboard((n) => replicas[n % count].search("dashboard", { ...PANEL, on: [0] }));
  expect(quantile(taken, 0.5)).toBeLessThan(3 * PANEL.ms);
});

test("the culprit is named, and its victim is not, even while the victim is stalled", async () => {
  const { replica, flood } = simulate({ tiers: ["data"], threads: 4 });
  const { search, scheduler } = replica();
  flood(12, (_, n) => search("notebook", { ...newField(n, 4000), on: [0], shards: 4 }));
  await pass(10);
  const stalled = search("dashboard", { ...PANEL, on: [0] });
  await pass(3000);
  expect(rowsOf(scheduler).filter(({ threads }) => threads > 0)).toMatchObject([{ user: "notebook" }]);
  await pass(3000);
  const next = search("dashboard", { ...PANEL, on: [0] });
  await pass(100);
  expect([(await stalled) > 3000, (await next) < 50]).toEqual([true, true]);
});

test.for([
  ["its culprit is named", false, ["notebook"]],
  ["nobody is named if it came from around the guard", true, []],
])("where one first search fills a node and dashboards pile up behind it, %s", async ([, goesAround, named]) => {
  const { replica, direct } = simulate({ tiers: ["data"], threads: 4 });
  const { start, scheduler } = replica();
  const panel = () => start("dashboard", { ...PANEL, on: [0], shards: 5 }).ended.catch(() => {});
  await Promise.all([panel(), pass(100)]);
  const culprit = { ms: 30_000, on: [0], shards: 5 };
  void (goesAround ? direct(culprit) : start("notebook", culprit).ended.catch(() => {}));
  for (let n = 0; n < 15; n++) await pass(200).then(() => void panel());
  expect(rowsOf(scheduler).flatMap(({ user, threads }) => (threads > 0 ? user : []))).toEqual(named);
});

test.for([
  ["never seen", 0],
  ["known to be quick", 3],
])("beside a flood around the guard, a dashboard that is %s is about as fast as direct", async ([, earlierRuns]) => {
  const { replica, flood, dashboard, direct } = simulate();
  const { search } = replica();
  for (let run = 0; run < earlierRuns; run++) await Promise.all([search("dashboard", PANEL), pass(50)]);
  flood(26, () => direct({ ms: 1500 }));
  await pass(2000);
  const unguarded = quantile(await dashboard(() => direct(PANEL)), 0.95);
  expect(quantile(await dashboard(() => search("dashboard", PANEL)), 0.95) / unguarded).toBeLessThan(1.5);
});

test.for([
  ["one shape", () => "a"],
  ["a new shape each time", (serial) => `field-${serial}`],
])("a busy shop of fast searches with %s keeps its rate", async ([, shapeOf]) => {
  const { replica, flood } = simulate({ tiers: ["data"], threads: 4 });
  const { search } = replica();
  const shop = flood(24, (_, serial) => search("shop", { shape: shapeOf(serial), ms: 15, on: [0] }));
  await pass(10_000);
  expect(shop.answered / ((4 * 10_000) / 15)).toBeGreaterThan(0.9);
});

test("heavy callers keep a large cluster busy", async () => {
  const { replica, flood } = simulate({ tiers: times(100, () => "data"), threads: 13 });
  const { search } = replica();
  const heavy = flood(20, (loop) => search(`user-${loop}`, { ms: 1000, on: times(100, (n) => n), isHeavy: true }));
  await pass(10_100);
  expect(heavy.answered / (13 * 10)).toBeGreaterThan(0.7);
});

describe("tiers", () => {
  const TIERS = ["data_hot", "data_cold", "data_cold", "data_cold"];

  test.for([true, false])("idle cold nodes hide no full hot one (shards' places known: %s)", async (tellsPlacement) => {
    const { replica, flood, cluster } = simulate({ tiers: TIERS, tellsPlacement });
    const { search } = replica();
    flood(20, (loop) => search(`user-${loop}`, { ms: 1500, on: [0], isHeavy: true }));
    await pass(10_000);
    expect(cluster.peak).toBe(5);
  });

  test("a full cold tier holds back no search whose shards are all hot", async () => {
    const { replica, flood } = simulate({ tiers: TIERS });
    const { search } = replica();
    flood(20, (loop) => search(`user-${loop}`, { ms: 5000, on: loop % 2 ? [1, 2, 3] : [0, 1, 2, 3], isHeavy: true }));
    await pass(6000);
    const hot = search("user-1", { ms: 1000, on: [0], isHeavy: true });
    await pass(1200);
    expect(await Promise.race([hot, "waits"])).toBeLessThan(1100);
  });
});

test("users share the room equally, however many loops each has", async () => {
  const { replica, flood } = simulate();
  const { search } = replica();
  const users = [40, 6, 6].map((loops, user) =>
    flood(loops, () => search(`user-${user}`, { ms: 1500, isHeavy: true })),
  );
  await pass(60_000);
  const counts = users.map(({ answered }) => answered);
  expect(Math.max(...counts) / Math.min(...counts)).toBeLessThan(1.2);
});

test("a caller past its backlog is told to come back, and it alone", async () => {
  const { replica } = simulate();
  const { start } = replica({ places: 1 });
  const heavy = { ms: 5000, isHeavy: true };
  const outcomes = times(1010, () => start("script", heavy).ended.catch((error) => error));
  const other = start("other", heavy);
  other.ended.catch(() => {});
  await pass(100);
  expect([await outcomes[1009], other.state]).toMatchObject([{ status: 429, retryAfter: 5 }, "waiting"]);
});

test("without node statistics, a dashboard is protected once it has been slowed", async () => {
  const { replica, flood, dashboard } = simulate();
  const { search } = replica({ hasStatistics: false });
  await Promise.all([search("dashboard", PANEL), pass(50)]);
  flood(40, (_, serial) => search("notebook", newField(serial)));
  await dashboard(() => search("dashboard", PANEL), 12);
  expect(quantile(await dashboard(() => search("dashboard", PANEL)), 0.95)).toBeLessThan(50);
});

test.for([2, 3])("%i replicas without a store that meet a burst leave a small node a thread", async (count) => {
  const { replica, dashboard } = simulate({ tiers: ["data"], threads: 4 });
  const replicas = times(count, () => replica());
  const panel = (n) => replicas[n % count].search("dashboard", { ...PANEL, on: [0] });
  await Promise.all([...times(count, panel), pass(100)]);
  const heavy = times(4, (n) =>
    replicas[n % count].start(`script-${n}`, { ms: 9000, isHeavy: true, on: [0], shards: 5 }),
  );
  for (const { ended } of heavy) ended.catch(() => {});
  expect(quantile(await dashboard(panel, 25), 0.95)).toBeLessThan(50);
});

test("a search starts after a long wait, although others keep the cluster full", async () => {
  const { replica, flood, direct } = simulate();
  flood(30, () => direct({ ms: 1000 }));
  await pass(100);
  const heavy = replica().start("report", { ms: 100, isHeavy: true });
  await pass(LONG_WAIT - 1000);
  expect(heavy.state).toBe("waiting");
  await pass(8000);
  expect(heavy.state).toBe("done");
});

test.for(times(12, (n) => n + 1))(
  "random events release all, starve nobody and pass no limit (seed %i)",
  async (seed) => {
    const { replica, random, cluster, direct } = simulate({ seed, tellsPlacement: seed % 2 === 0 });
    const places = seed % 3 === 0 ? 2 : undefined;
    const { start, scheduler } = replica({ places, hasStatistics: seed !== 7 });
    const [all, peaks] = [[], { heap: 0, places: 0, waiting: 0 }];
    for (let event = 0; event < 300; event++) {
      const search = {
        shape: `shape-${random.below(20)}`,
        ms: random.pick(5, 5, 200, 1200, 3000),
        on: random.pick([0], [1, 2], [0, 1, 2]),
        shards: random.pick(1, 1, 3),
        heap: random.next() < 0.1 ? 100 + random.below(800) : undefined,
      };
      const execution = start(`user-${random.below(4)}`, search);
      all.push(execution.ended.catch((error) => error.message));
      if (random.next() < 0.1) void sleep(random.below(2000)).then(() => execution.cancel(new Error("left")));
      if (random.next() < 0.05) cluster.reports = random.pick("work", "work", "late", "fail");
      if (random.next() < 0.05) void direct({ ms: 2000, shards: 5 });
      await pass(random.below(200));
      const inRoom = scheduler.running.filter(
        ({ lane, ticket }) => lane === "room" && !/fast|quick/.test(ticket.speed),
      );
      peaks.heap = Math.max(
        peaks.heap,
        scheduler.running.reduce((sum, { ticket }) => sum + ticket.memory.nodeHeap, 0),
      );
      peaks.places = Math.max(peaks.places, inRoom.length);
      peaks.waiting = Math.max(peaks.waiting, scheduler.executions.filter(({ state }) => state === "waiting").length);
    }
    await pass(600_000);
    expect(scheduler.executions).toEqual([]);
    expect((await Promise.all(all)).filter((end) => typeof end === "string" && end !== "left")).toEqual([]);
    expect(peaks.heap).toBeLessThanOrEqual(1000);
    expect(peaks.places).toBeLessThanOrEqual(places ?? Infinity);
    expect(peaks.waiting).toBeGreaterThan(0);
    // Nothing is left over that would hold the next caller back.
    cluster.reports = "work";
    const last = start("user-0", { ms: 10, isHeavy: true, heap: 1000 });
    await pass(1600);
    expect(last.state).toBe("done");
  },
);
