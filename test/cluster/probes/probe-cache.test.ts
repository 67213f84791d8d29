import { expect, test } from "vitest";
import { ProbeCache } from "../../../src/cluster/probes/probe-cache.ts";
import { keyOf } from "../../../src/cluster/probes/probe-key.ts";
import { DAY, MINUTE, SECOND } from "../../../src/search/units.ts";
import { between, NOW } from "../../support/searches.ts";

const iso = (time: number) => new Date(time).toISOString();
const keyFor = (body, now = NOW) => keyOf("caller", { targets: ["logs"], params: {}, body, read() {} }, now);
const panel = (length: number, end = NOW) => keyFor({ query: between(iso(end - length), iso(end)) });

test.each([
  ["ISO dates", (from, to) => between(iso(from), iso(to))],
  ["epoch millis", (from, to) => between(from, String(to))],
  ["epoch seconds", (from, to) => between(from / SECOND, to / SECOND, { format: "epoch_second" })],
  ["hard bounds", (min, max) => ({ date_histogram: { hard_bounds: { min, max } } })],
])("a window in %s slides, and the drift is its move", (_, write) => {
  const cache = new ProbeCache(2 ** 20);
  const slid = (by: number) => keyFor({ query: write(NOW - DAY + by, NOW + by) });
  cache.keep(slid(0), "reply", NOW);
  expect(cache.recall(slid(30 * SECOND), MINUTE, NOW + SECOND)).toEqual({ text: "reply", drift: 30 * SECOND });
  expect(cache.recall(slid(0), MINUTE, NOW + 40 * SECOND)?.drift).toBe(40 * SECOND);
  expect(cache.recall(slid(2 * MINUTE), MINUTE, NOW)).toBeUndefined();
  expect(cache.recall(slid(0), MINUTE, NOW + MINUTE)).toBeUndefined();
});

test.each([
  ["is over 5% longer", panel(5 * MINUTE), panel(5.5 * MINUTE)],
  ["shares no instant with it", panel(SECOND), panel(SECOND, NOW + 10 * SECOND)],
  ["is of plain numbers", keyFor({ query: between(0, 100_000) }), keyFor({ query: between(1, 100_001) })],
])("a reply does not stand for a window that %s", (_, kept, asked) => {
  const cache = new ProbeCache(2 ** 20);
  cache.keep(kept, "reply", NOW);
  expect(cache.recall(kept, MINUTE, NOW)).toBeDefined();
  expect(cache.recall(asked, MINUTE, NOW)).toBeUndefined();
});

test("a panel that refreshes does not evict one with another window", () => {
  const cache = new ProbeCache(2 ** 20);
  cache.keep(panel(30 * DAY), "month", NOW);
  for (let now = NOW; now < NOW + 5 * MINUTE; now += 10 * SECOND) cache.keep(panel(15 * MINUTE, now), "quarter", now);
  expect(cache.recall(panel(30 * DAY), 10 * MINUTE, NOW + 5 * MINUTE)?.text).toBe("month");
});

test("the oldest replies go when the bytes run out", () => {
  const cache = new ProbeCache(50_000);
  const keys = [1, 2, 3].map((size) => keyFor({ size }));
  for (const key of keys) cache.keep(key, "x".repeat(10_000), NOW);
  expect(keys.map((key) => cache.recall(key, MINUTE, NOW) !== undefined)).toEqual([false, true, true]);
});
