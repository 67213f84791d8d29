import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { OwnLogin } from "../../../src/cluster/facts/own-login.ts";
import { MINUTE } from "../../../src/search/units.ts";

beforeEach(() => void vi.useFakeTimers({ toFake: ["performance"] }));
afterEach(() => void vi.useRealTimers());

test("a refused login is tried once, after pauses that grow, and start anew once it has worked", async () => {
  const start = performance.now();
  let status = 401;
  let refusedAt: number[] = [];
  const login = new OwnLogin(async () => {
    if (status === 401) refusedAt.push((performance.now() - start) / MINUTE);
    return { status };
  });
  async function lookFor(minutes: number) {
    refusedAt = [];
    let statuses: unknown[] = [];
    for (let left = minutes; left > 0; left--) {
      statuses = await Promise.all(["/a", "/b", "/c"].map(async (path) => (await login.lookUp(path)).status));
      vi.advanceTimersByTime(MINUTE);
    }
    return { statuses, refusedAt };
  }

  expect(await lookFor(100)).toEqual({ statuses: [401, 401, 401], refusedAt: [0, 1, 3, 7, 15, 31, 61, 91] });
  status = 200;
  expect((await lookFor(30)).statuses).toEqual([200, 200, 200]);
  status = 401;
  expect((await lookFor(5)).refusedAt).toEqual([130, 131, 133]);
});
