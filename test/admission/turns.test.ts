import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { Dice } from "../../load-tests/accuracy/dice.ts";
import { LONG_WAIT } from "../../src/admission/overtime.ts";
import { Busy, Turns } from "../../src/admission/turns.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const pass = (ms = 0) => vi.advanceTimersByTimeAsync(ms);
/** Long enough for a few reports on a small cluster. */
const MOMENT = 300;

/** Replicas before one cluster, which reports the threads of their running searches and of `others` as busy. */
function clusterOf({ nodes = 1, threads = 4, replicas = 1, limit = undefined, hasStatistics = true, seed = 1 } = {}) {
  const dice = new Dice(seed);
  const pool = { nodes, threads: nodes * threads, reserve: 2 * nodes };
  const cluster = { dice, limit, others: 0, reports: 0, latency: 3, isBroken: false, running: [], started: [] };
  const busy = () =>
    cluster.running.reduce((sum, { turn, isUnseen }) => sum + (isUnseen ? 0 : turn.threads), cluster.others);
  async function readReport() {
    cluster.reports++;
    const report = { ...pool, busy: busy(), queued: 0 };
    await new Promise((resolve) => setTimeout(resolve, cluster.latency));
    return cluster.isBroken ? undefined : report;
  }
  const options = {
    limit: () => cluster.limit,
    pool: () => (hasStatistics ? pool : undefined),
    readReport,
    random: dice.next,
  };
  const all = dice.several(replicas, () => new Turns(options));

  function ask(account, { shards = 1, replica = 0, ...more } = {}) {
    const claim = { account, leaving: new AbortController() };
    const asked = {
      account,
      viewer: "",
      label: account,
      need: [shards],
      isProbe: false,
      since: performance.now(),
      patience: null,
      ...more,
    };
    all[replica].take(asked, claim.leaving.signal).then(
      (turn) => {
        cluster.started.push(account + asked.viewer);
        cluster.running.push(Object.assign(claim, { turn, at: performance.now() }));
      },
      (error) => Object.assign(claim, { error }),
    );
    return claim;
  }
  /** Ends the oldest, one after another. */
  async function finish(count = 1) {
    for (let done = 0; done < count; done++) {
      await pass(MOMENT);
      cluster.running.shift().turn.end();
    }
    await pass(MOMENT);
  }
  return Object.assign(cluster, { all, turns: all[0], ask, finish, busy });
}

describe("by the cluster's room", () => {
  test("what fits starts untouched, after one report", async () => {
    const cluster = clusterOf({ nodes: 3, threads: 7 });
    const panels = cluster.dice.several(12, () => cluster.ask("viewer"));
    await pass(cluster.latency);
    expect(panels.map(({ turn }) => turn)).toMatchObject(Array(12).fill({ shardsAtOnce: undefined, threads: 1 }));
    await pass(60_000);
    expect(cluster.reports).toBe(1);
  });

  test("what partly fits reads fewer shards at once, and what does not fit waits", async () => {
    const { ask, finish } = clusterOf({ nodes: 2, threads: 6 });
    const [wide, next] = [ask("a", { shards: 30 }), ask("b", { shards: 30 })];
    await pass(10 * MOMENT);
    expect([wide.turn, next.turn]).toMatchObject([{ shardsAtOnce: 4, threads: 8 }, undefined]);
    await finish();
    expect(next.turn.shardsAtOnce).toBe(4);
  });

  test("traffic that goes around the guard counts", async () => {
    const cluster = Object.assign(clusterOf(), { others: 2 });
    const claim = cluster.ask("a");
    await pass(5000);
    expect(claim.turn).toBeUndefined();
    cluster.others = 0;
    await pass(MOMENT);
    expect(claim.turn).toBeDefined();
  });

  test("a search that has ended unseen does not", async () => {
    const { ask } = clusterOf();
    const [first, second] = [ask("a", { shards: 2 }), ask("b", { shards: 2 })];
    await pass(MOMENT);
    first.isUnseen = true;
    await pass(MOMENT);
    expect(second.turn.threads).toBe(2);
  });

  test("a batch runs as many searches at once as fit", async () => {
    const { ask } = clusterOf({ threads: 9 });
    const batch = ask("a", { need: [3, 3, 3, 3] });
    await pass(MOMENT);
    expect(batch.turn).toMatchObject({ searches: 2, weight: 4, shardsAtOnce: undefined });
  });

  test("a large cluster is asked less often", async () => {
    const [small, large] = [clusterOf(), clusterOf({ nodes: 100 })];
    for (const cluster of [small, large]) Object.assign(cluster, { others: 1000 }).ask("a");
    await pass(10_000);
    expect(small.reports).toBeGreaterThan(100);
    expect(large.reports).toBeLessThan(15);
  });

  test.for([
    ["fails", { isBroken: true }],
    ["is late", { latency: 60_000 }],
  ])("where the report %s, searches start by the process's own count", async ([, fault]) => {
    const { ask, finish, started } = Object.assign(clusterOf(), fault);
    for (const account of "abc") ask(account);
    await pass(MOMENT);
    expect(started).toEqual(["a", "b"]);
    await finish();
    expect(started).toEqual(["a", "b", "c"]);
  });

  test("a long wait ends in a start with the least share, and those that never end let others in ever more slowly", async () => {
    const { ask, running } = Object.assign(clusterOf(), { others: 50 });
    for (const account of "abcdefgh") ask(account, { shards: 20 });
    await pass(LONG_WAIT - 1);
    expect(running).toEqual([]);
    await pass(20 * LONG_WAIT);
    expect(running.map(({ turn }) => turn.shardsAtOnce)).toEqual([1, 1, 1, 1]);
    const gaps = running.slice(1).map(({ at }, before) => at - running[before].at);
    expect(gaps.at(-1)).toBeGreaterThan(3 * gaps[0]);
  });

  test("a dashboard's submits start by their deadline, and a flood's get busy", async () => {
    const { ask, dice } = Object.assign(clusterOf(), { others: 50 });
    const deadline = performance.now() + 5000;
    const [panels, flood] = [
      dice.several(10, () => ask("viewer", { deadline })),
      dice.several(200, () => ask("script", { deadline })),
    ];
    await pass(5000);
    expect(panels.filter(({ turn }) => turn?.shardsAtOnce === 1)).toHaveLength(10);
    expect(flood.filter(({ error }) => error instanceof Busy).length).toBeGreaterThan(180);
    expect(flood.filter(({ error, turn }) => !error && !turn)).toEqual([]);
  });

  test("on a full cluster a dashboard's probes go one at a time, and most of a flood's wait", async () => {
    const cluster = Object.assign(clusterOf(), { others: 50 });
    for (let n = 0; n < 100; n++) cluster.ask("flood", { isProbe: true });
    for (let n = 0; n < 3; n++) cluster.ask("panel", { isProbe: true });
    await pass(MOMENT);
    while (cluster.running.length > 0) {
      expect(cluster.running).toHaveLength(1);
      await cluster.finish();
    }
    expect(cluster.started.slice(0, 6).filter((account) => account === "panel")).toHaveLength(3);
    expect(cluster.turns.waiting.length).toBeGreaterThan(80);
  });

  test("a search that turns out to be light waits no longer", async () => {
    const { ask } = Object.assign(clusterOf(), { others: 50 });
    let isLight = false;
    const claim = ask("a", { isLight: () => isLight });
    await pass(MOMENT);
    expect(claim.turn).toBeUndefined();
    isLight = true;
    await pass(MOMENT);
    expect(claim.turn.threads).toBe(0);
  });

  test.for([1, 2, 3, 10])(
    "%i replicas keep a small node busy, seldom take its last thread, and serve every caller",
    async (replicas) => {
      const cluster = clusterOf({ replicas, seed: replicas });
      const callers = cluster.dice.several(Math.max(4, replicas), (n) => ({
        name: `c${n}`,
        replica: n % replicas,
        claim: undefined,
      }));
      const samples = [];
      for (let tick = 0; tick < 6000; tick++) {
        for (const caller of callers) {
          const { claim, name, replica } = caller;
          const hasEnded = claim?.turn && performance.now() - claim.at > 3000 / claim.turn.threads;
          if (hasEnded) cluster.running.splice(cluster.running.indexOf(claim), 1)[0].turn.end();
          if (hasEnded || !claim) caller.claim = cluster.ask(name, { shards: 5, replica });
        }
        await pass(20 + cluster.dice.below(10));
        samples.push(cluster.busy());
      }
      const shareOf = (counts) => samples.filter(counts).length / samples.length;
      expect(shareOf((busy) => busy >= 2)).toBeGreaterThan(0.85);
      expect(shareOf((busy) => busy >= 4)).toBeLessThan(replicas > 3 ? 0.5 : 0.1);
      expect(new Set(cluster.started).size).toBe(callers.length);
    },
  );
});

describe("in rotation", () => {
  test("a caller beside one with 100 waiting waits only for the turn that is running", async () => {
    const { ask, finish, started } = clusterOf({ threads: 3 });
    for (let n = 0; n < 101; n++) ask("flood");
    await pass(MOMENT);
    ask("other");
    await finish(2);
    expect(started).toEqual(["flood", "other", "flood"]);
  });

  test("viewers take turns within their account's share, however many are claimed", async () => {
    const { ask, finish, started } = clusterOf({ limit: 1 });
    for (const viewer of "11112345") ask("grafana", { viewer });
    for (let n = 0; n < 3; n++) ask("script");
    await finish(6);
    expect(started).toEqual(["grafana1", "script", "grafana2", "script", "grafana3", "script", "grafana4"]);
  });

  test("a batch sits out a round for each search beyond one", async () => {
    const { ask, finish, started } = clusterOf({ limit: 1 });
    for (let n = 0; n < 2; n++) ask("batch", { need: [1, 1, 1] });
    for (let n = 0; n < 4; n++) ask("single");
    await finish(5);
    expect(started).toEqual(["batch", "single", "single", "single", "batch", "single"]);
  });

  test("a claim waits no longer than its patience, or its caller", async () => {
    const { ask, turns } = clusterOf({ limit: 1 });
    const [, impatient, leaver] = [ask("a"), ask("b", { patience: 500 }), ask("c")];
    leaver.leaving.abort("gone");
    await pass(499);
    expect([impatient.error, leaver.error]).toEqual([undefined, "gone"]);
    await pass(1);
    expect([impatient.error, turns.waiting]).toEqual([expect.any(Busy), []]);
  });
});

test("a number is the most heavy searches at once, whatever the room, and needs no report", async () => {
  const cluster = Object.assign(clusterOf({ limit: 3 }), { others: 50 });
  cluster.ask("a");
  const [batch, last] = [cluster.ask("b", { need: [1, 1, 1, 1, 1] }), cluster.ask("c")];
  await pass(LONG_WAIT - 1);
  expect([batch.turn.searches, last.turn, cluster.reports]).toEqual([2, undefined, 0]);
  await pass(MOMENT);
  expect(last.turn).toBeDefined();
});

test("without statistics nothing waits until a light search is slowed, and the limit then grows back", async () => {
  const { ask, finish, running, turns, dice } = clusterOf({ hasStatistics: false });
  dice.several(20, () => ask("script"));
  await pass();
  expect(running).toHaveLength(20);
  turns.noteLight(true, performance.now());
  dice.several(20, () => ask("script"));
  await finish(20);
  expect(running.map(({ turn }) => turn.shardsAtOnce)).toEqual([1]);
  await pass(5000);
  turns.noteLight(false, performance.now());
  await pass(MOMENT);
  expect(running).toHaveLength(2);
  await pass(61_000);
  expect(running).toHaveLength(20);
});

test.for([1, 2, 3, 4, 5, 6, 7, 8])(
  "in random order %i, each claim ends once, room is not left idle, and nothing is left behind",
  async (seed) => {
    const cluster = clusterOf({ nodes: 2, threads: 6, replicas: 2, seed });
    const [{ dice }, claims] = [cluster, []];
    const claim = () => ({
      replica: dice.below(2),
      viewer: dice.pick("", "x"),
      need: dice.several(dice.pick(1, 1, 4), () => dice.pick(1, 3, 40, undefined)),
      isProbe: dice.pick(false, false, true),
      patience: dice.pick(null, 3000),
      deadline: dice.maybe(0.2, () => performance.now() + 8000),
    });
    const events = [
      ...Array(2).fill(() => claims.push(cluster.ask(dice.pick("a", "a", "b", "c"), claim()))),
      () => claims[dice.below(claims.length)]?.leaving.abort("gone"),
      ...Array(2).fill(() => {
        const [ended] = cluster.running.splice(dice.below(cluster.running.length), 1);
        ended?.turn.end();
        ended?.turn.end();
      }),
      () => pass(dice.skewed(20_000)),
      () =>
        Object.assign(
          cluster,
          dice.pick(
            { others: dice.pick(0, 0, 3, 30) },
            { isBroken: dice.pick(false, false, true) },
            { limit: dice.pick(undefined, undefined, 2) },
          ),
        ),
    ];
    for (let step = 0; step < 300; step++) {
      await dice.pick(...events)();
      await pass();
      if (step % 10 > 0 || cluster.isBroken || cluster.limit) continue;
      await pass(1500);
      // The widest search needs a thread on each of the two nodes.
      if (cluster.all.some(({ waiting }) => waiting.length > 0)) expect(8 - cluster.busy()).toBeLessThan(2);
    }
    Object.assign(cluster, { others: 0, isBroken: false });
    await pass(2000);
    while (cluster.running.length > 0) await cluster.finish();
    await pass(2000);
    expect(claims.filter(({ turn, error }) => (turn === undefined) === (error === undefined))).toEqual([]);
    expect([cluster.all.flatMap(({ running, waiting }) => [...running, ...waiting]), vi.getTimerCount()]).toEqual([
      [],
      0,
    ]);
  },
);
