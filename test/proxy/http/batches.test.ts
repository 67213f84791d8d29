import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, it } from "vitest";
import { arrivals } from "../../../src/proxy/http/batches.ts";

it("starts a flood of searches in order, and lets the event loop turn between every few", async () => {
  const started = [];
  for (let search = 0; search < 1000; search++) arrivals.add(() => started.push(search));
  const perTurn = [];
  while (started.length < 1000) {
    const before = started.length;
    await nextTurn();
    perTurn.push(started.length - before);
  }
  expect(Math.max(...perTurn)).toBe(32);
  expect(started).toEqual([...Array(1000).keys()]);
});

it("runs a task that another adds while it is the last", async () => {
  const inner = new Promise((resolve) => arrivals.add(() => arrivals.add(() => resolve("ran"))));
  expect(await inner).toBe("ran");
});
