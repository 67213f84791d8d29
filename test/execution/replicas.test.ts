import { expect, test } from "vitest";
import { parseConfig } from "../../src/config/load.ts";
import { MemoryStore } from "../../src/store/memory-store.ts";
import { StoreError } from "../../src/store/store.ts";
import { pass, quantile, simulate, sleep, times } from "./simulation.ts";

const PANEL = { shape: "panel", ms: 10, on: [0, 1] };
const EXPORT = { ms: 1500, isHeavy: true };

/** Each call takes a few milliseconds either way, and fails while the store `isDown`. */
function distantStore(random) {
  const state = { isDown: false, store: new MemoryStore(), listeners: [] };
  const delay = () => sleep(1 + random.below(3));
  const call =
    (method) =>
    async (...args) => {
      await delay();
      if (state.isDown) throw new StoreError("down");
      const result = await state.store[method](...args);
      if (args[3]?.wakes && result !== undefined)
        for (const wake of state.listeners) void delay().then(() => wake(args[0]));
      return delay().then(() => result);
    };
  return Object.assign(state, {
    list: call("list"),
    write: call("write"),
    listen: (wake) => state.listeners.push(wake),
  });
}

async function replicasOf(count, { teams = [], cluster = {}, ...settings } = {}) {
  const simulation = simulate(cluster);
  const store = distantStore(simulation.random);
  const replicas = times(count, () => simulation.replica({ store, teams: parseConfig({ teams }).teams, ...settings }));
  await pass(50);
  return { ...simulation, store, replicas, search: (n, ...args) => replicas[n % count].search(...args) };
}

const sharesOf = (floods, before = []) => {
  const counts = floods.map(({ answered }, at) => answered - (before[at] ?? 0));
  return counts.map((count) => count / counts.reduce((sum, each) => sum + each));
};
const near = (...shares) => shares.map((share) => expect.closeTo(share, 1));
const team = (name, more) => ({ name, match: { user: [`${name}-*`] }, ...more });

test.for([
  ["heavy by their estimate", () => EXPORT],
  ["all new", (serial) => ({ shape: `field-${serial}`, ms: 1500 })],
])("six replicas that meet a burst of searches that are %s take the room once", async ([, make]) => {
  const { search, flood, dashboard, cluster } = await replicasOf(6);
  for (let n = 0; n < 6; n++) await Promise.all([search(n, "dashboard", PANEL), pass(100)]);
  const flooded = flood(30, (loop, serial) => search(loop, `user-${loop}`, make(serial)));
  expect(quantile(await dashboard((n) => search(n, "dashboard", PANEL), 10), 0.95)).toBeLessThan(50);
  expect(cluster.peak).toBeLessThanOrEqual(7);
  expect(flooded.answered).toBeGreaterThan(0.65 * 7 * (15_000 / 1500));
});

test("a team has one allowance, through however many replicas it sends", async () => {
  const { search, flood, dashboard } = await replicasOf(6);
  flood(120, (_, serial) => search(serial, "script", { ms: 400 }));
  await pass(5000);
  expect(quantile(await dashboard((n) => search(n, "dashboard", PANEL), 10), 0.9)).toBeLessThan(50);
});

test.for([
  [[1, 1, 1], near(1 / 3, 1 / 3, 1 / 3)],
  [[1, 2, 3], near(1 / 6, 2 / 6, 3 / 6)],
])(
  "teams of weights %j get their shares, although one has six logins on every replica",
  async ([weights, expected]) => {
    const { search, flood } = await replicasOf(3, {
      teams: ["a", "b", "c"].map((name, at) => team(name, { weight: weights[at] })),
    });
    const floods = [
      flood(18, (loop) => search(loop, `a-${Math.floor(loop / 3)}`, EXPORT)),
      flood(6, () => search(0, "b-1", EXPORT)),
      flood(6, () => search(1, "c-1", EXPORT)),
    ];
    await pass(45_000);
    expect(sharesOf(floods)).toEqual(expected);
  },
);

test("a high priority starts at once, and starves nobody", async () => {
  const { search, flood } = await replicasOf(2, {
    teams: [team("alert", { priority: "high" }), team("export", { priority: "low" })],
  });
  const exports = flood(10, (loop) => search(loop, "export-1", { ms: 10_000, isHeavy: true }));
  await pass(1000);
  const [alert] = await Promise.all([search(0, "alert-1", { ms: 1100, isHeavy: true }), pass(2000)]);
  expect(alert).toBeLessThan(1200);
  flood(20, (loop) => search(loop, "alert-1", EXPORT));
  await pass(15_000);
  const before = exports.answered;
  await pass(35_000);
  expect(exports.answered - before).toBeGreaterThan(0);
});

test("shares return after the store has come back empty, and no search fails meanwhile", async () => {
  const { search, flood, store } = await replicasOf(3);
  const failures = [];
  const send = (...args) => search(...args).catch((error) => failures.push(error));
  const floods = [flood(18, (loop) => send(loop, "a", EXPORT)), flood(6, () => send(0, "b", EXPORT))];
  await pass(10_000);
  store.isDown = true;
  await pass(5000);
  Object.assign(store, { isDown: false, store: new MemoryStore() });
  await pass(10_000);
  const before = floods.map(({ answered }) => answered);
  await pass(20_000);
  expect([sharesOf(floods, before), failures]).toEqual([near(1 / 2, 1 / 2), []]);
});

test.for([1, 2, 3])("heap is never granted twice (seed %i)", async (seed) => {
  const { replicas, random } = await replicasOf(3, { cluster: { seed } });
  let [most, ended] = [0, 0];
  for (let n = 0; n < 60; n++)
    replicas[n % 3]
      .search(`user-${n}`, { ms: 150 + random.below(100), heap: random.pick(490, 490, 200) })
      .then(() => ended++);
  for (let step = 0; step < 2000; step++) {
    await pass(5);
    const held = replicas.flatMap(({ scheduler }) => scheduler.executions.map(({ memory }) => memory.nodeHeap));
    most = Math.max(
      most,
      held.reduce((sum, bytes) => sum + bytes, 0),
    );
  }
  expect([most > 900, most <= 1000, ended]).toEqual([true, true, 60]);
});
