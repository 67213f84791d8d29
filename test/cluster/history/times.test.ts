import { expect, test } from "vitest";
import { Times } from "../../../src/cluster/history/times.ts";
import { MINUTE, SECOND } from "../../../src/search/units.ts";

const SEARCH = { key: "key", fingerprint: "fingerprint" };

const run = (at, took, wasBehindQueue = false) => ({ at, took, wasBehindQueue });
const stalled = (at) => run(at, 9000, true);

function after(...runs) {
  const times = new Times();
  for (const { at, ...run } of runs) times.noteRun(SEARCH, { ...run, cost: 500, shards: 1, sentAt: at - run.took }, at);
  return times;
}

test.for([
  ["a slow run", [run(0, 4000)], true],
  ["one stall of a poller", [run(0, 20), run(2 * SECOND, 1100)], false],
  ["a search that has stopped keeping pace", [run(0, 20), run(MINUTE, 4000)], true],
  ["a slow search that is quick again", [run(0, 4000), run(SECOND, 20)], false],
  ["a first run behind a queue", [stalled(0)], false],
  ["several at once behind a queue", [stalled(0), stalled(200)], false],
  ["a quick search behind a queue for minutes", [run(0, 20), stalled(MINUTE), stalled(3 * MINUTE)], false],
  ["a search that is never seen but behind a queue", [stalled(0), stalled(10 * SECOND)], true],
])("%s", ([, runs, isSlow]) => {
  expect(after(...runs).of(SEARCH.key, runs.at(-1).at).isSlow).toBe(isSlow);
});

test("a slow run is forgotten in time", () => {
  const times = after(run(0, 4000));
  expect([times.knowsSlow(MINUTE), times.knowsSlow(60 * MINUTE), times.of(SEARCH.key, 60 * MINUTE).isSlow]).toEqual([
    true,
    false,
    false,
  ]);
});

test("a quick run vouches only for searches of about its size", () => {
  const times = after(run(0, 20));
  expect([times.isQuick(SEARCH.key, 600, 1), times.isQuick(SEARCH.key, 50_000, 1)]).toEqual([true, false]);
});

test("a search that is still running is slow, unless it is known to be quick", () => {
  const [unknown, quick] = [after(), after(run(0, 20))];
  for (const times of [unknown, quick]) times.noteStillRunning(SEARCH, MINUTE);
  expect([unknown, quick].map((times) => times.of(SEARCH.key, MINUTE).isSlow)).toEqual([true, false]);
});
