import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Dice } from "../../load-tests/accuracy/dice.ts";
import { heavyLimit, shardsAtOnce } from "../../src/admission/limit.ts";
import { Busy, LONGEST_TURN, Turns } from "../../src/admission/turns.ts";
import { History } from "../../src/cluster/history.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const settle = () => vi.advanceTimersByTimeAsync(0);

function scheduler(limit) {
  const state = { limit, started: [], running: [] };
  const turns = new Turns(() => state.limit);
  function ask(caller, { weight = 1, patience = null } = {}) {
    const claim = { caller, leaving: new AbortController() };
    turns.take({ caller, weight, label: caller }, claim.leaving.signal, patience).then(
      (turn) => {
        state.started.push(caller);
        state.running.push(Object.assign(claim, { turn, at: Date.now() }));
      },
      (error) => Object.assign(claim, { error }),
    );
    return claim;
  }
  async function finish(count = 1) {
    for (let done = 0; done < count; done++) {
      await settle();
      state.running.shift().turn.end();
    }
    await settle();
  }
  return Object.assign(state, { turns, ask, finish });
}

test("a caller beside one with 100 waiting waits only for the turn that is running", async () => {
  const { ask, finish, started } = scheduler(1);
  for (let n = 0; n < 101; n++) ask("flood");
  ask("other");
  await finish(2);
  expect(started).toEqual(["flood", "other", "flood"]);
});

test("a claim of several searches takes the free places, and sits out a round for each beyond one", async () => {
  const wide = scheduler(3);
  wide.ask("a");
  const batch = wide.ask("b", { weight: 5 });
  await settle();
  expect(batch.turn.places).toBe(2);

  const { ask, finish, started } = scheduler(1);
  for (let n = 0; n < 2; n++) ask("batch", { weight: 3 });
  for (let n = 0; n < 4; n++) ask("single");
  await finish(5);
  expect(started).toEqual(["batch", "single", "single", "single", "batch", "single"]);
});

test("a long search gives up its place, and its end frees no second one", async () => {
  const { ask, finish, started, turns } = scheduler(1);
  for (const caller of ["long", "b", "c"]) ask(caller);
  await vi.advanceTimersByTimeAsync(LONGEST_TURN - 1);
  expect(started).toEqual(["long"]);
  await vi.advanceTimersByTimeAsync(1);
  expect(turns.running.map(({ caller }) => caller)).toEqual(["long", "b"]);
  await finish();
  expect(started).toEqual(["long", "b"]);
});

test("searches that never end let others in ever more slowly, and their end restores the pace", async () => {
  const { ask, finish, running, turns } = scheduler(1);
  for (const caller of "abcdefghi") ask(caller);
  await vi.advanceTimersByTimeAsync(47 * LONGEST_TURN);
  const gaps = running.slice(1).map(({ at }, before) => at - running[before].at);
  expect(gaps).toEqual(gaps.toSorted((a, b) => a - b));
  expect(gaps.at(-1)).toBeGreaterThan(4 * gaps[0]);
  await finish(running.length);
  expect(turns.inUse).toBe(1);
  await vi.advanceTimersByTimeAsync(LONGEST_TURN);
  expect(turns.inUse).toBe(2);
});

test("a claim waits no longer than its patience, or its caller", async () => {
  const { ask, turns } = scheduler(1);
  const [, impatient, leaver] = [ask("a"), ask("b", { patience: 500 }), ask("c")];
  leaver.leaving.abort("gone");
  await vi.advanceTimersByTimeAsync(499);
  expect([impatient.error, leaver.error]).toEqual([undefined, "gone"]);
  await vi.advanceTimersByTimeAsync(1);
  expect([impatient.error, turns.waiting]).toEqual([expect.any(Busy), []]);
});

test.for([1, 2, 3, 4, 5, 6, 7, 8])("in random order %i, no place is lost, idle or given twice", async (seed) => {
  const dice = new Dice(seed);
  const state = scheduler(2);
  const claims = [];
  const placesOf = (running) => running.reduce((sum, { turn }) => sum + turn.places, 0);
  const notOverdue = () => placesOf(state.running.filter(({ at }) => Date.now() < at + LONGEST_TURN));
  const events = [
    ...Array(3).fill(() =>
      claims.push(
        state.ask(dice.pick("a", "a", "b", "c"), { weight: dice.pick(1, 1, 4), patience: dice.pick(null, 3000) }),
      ),
    ),
    () => claims[dice.below(claims.length)]?.leaving.abort("gone"),
    () => {
      const [claim] = state.running.splice(dice.below(state.running.length), 1);
      claim?.turn.end();
      claim?.turn.end();
    },
    () => vi.advanceTimersByTimeAsync(dice.skewed(20_000)),
    () => {
      state.limit = dice.pick(1, 2, 5);
      state.turns.advance();
    },
  ];
  for (let step = 0; step < 400; step++) {
    const before = notOverdue();
    await dice.pick(...events)();
    await settle();
    expect(notOverdue()).toBeLessThanOrEqual(Math.max(state.limit, before));
    if (state.turns.waiting.length > 0) expect(placesOf(state.running)).toBeGreaterThanOrEqual(state.limit);
  }
  while (state.running.length > 0) await state.finish();
  expect(claims.filter(({ turn, error }) => (turn === undefined) === (error === undefined))).toEqual([]);
  expect([state.turns.running, state.turns.waiting, vi.getTimerCount()]).toEqual([[], [], 0]);
});

test("workers share the limit, and each may run one", () => {
  expect([heavyLimit(8, undefined, 4), heavyLimit(2, undefined, 8), heavyLimit("off", 4, 1)]).toEqual([2, 1, Infinity]);
});

test("on up to three nodes of any size, a full house of heavy searches leaves light ones a thread", () => {
  for (let threads = 4; threads <= 200; threads++) {
    for (const nodes of [1, 2, 3]) {
      const limit = heavyLimit("auto", nodes * threads, 1);
      const taken = Array.from(
        { length: limit },
        (_, others) => shardsAtOnce(threads, { running: others + 1, limit, expectsLight: true }) ?? 5,
      );
      expect(
        taken.reduce((sum, shards) => sum + shards),
        `${nodes} × ${threads}`,
      ).toBeLessThan(threads);
    }
  }
});

test("a search is slow by its last run, unless it kept pace just before", () => {
  const history = new History();
  history.noteTime("wildcard", 4000, 0, 0);
  history.noteTime("panel", 20, 500, 0);
  expect([
    history.paceOf("wildcard", 0, 1),
    history.paceOf("panel", 1000, 1),
    history.paceOf("panel", 1001, 1),
  ]).toEqual(["slow", "quick", undefined]);
  history.noteTime("panel", 4000, 500, 5000);
  expect(history.paceOf("panel", 500, 5000)).toBeUndefined();
  history.noteTime("panel", 4000, 500, 60_000);
  expect([history.paceOf("panel", 500, 60_000), history.paceOf("wildcard", 0, 3_600_000)]).toEqual(["slow", undefined]);
});
