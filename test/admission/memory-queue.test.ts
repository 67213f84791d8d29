import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { MemoryQueue } from "../../src/admission/memory-queue.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function memoryOf(total) {
  const [memory, started] = [new MemoryQueue(() => total), []];
  const reserve = (account, bytes, signal = new AbortController().signal) =>
    memory
      .reserve({ account, viewer: "", bytes }, signal)
      .then((reservation) => started.push({ account, ...reservation }));
  const accounts = (ms = 0) =>
    vi.advanceTimersByTimeAsync(ms).then(() => started.map(({ account }) => account).join(""));
  return { reserve, started, accounts };
}

test("twelve splits of one caller leave memory for another's", async () => {
  const { reserve, accounts } = memoryOf(100);
  for (let n = 0; n < 12; n++) reserve("a", 20);
  reserve("b", 50);
  expect(await accounts()).toBe("aab");
});

test("splits that each take it all go in rotation, and one that leaves holds up nobody", async () => {
  const { reserve, started, accounts } = memoryOf(100);
  const leaving = new AbortController();
  for (const account of "aaa") reserve(account, 500);
  const left = reserve("c", 500, leaving.signal).catch((reason) => reason);
  reserve("b", 500);
  leaving.abort("gone");
  await accounts();
  started[0].end();
  expect([await accounts(), await left]).toEqual(["ab", "gone"]);
});

test("a split waits for an answer to be read, but not for ever", async () => {
  const { reserve, started, accounts } = memoryOf(100);
  reserve("a", 100);
  reserve("b", 100);
  await accounts();
  started[0].shrinkTo(30);
  expect([await accounts(1000), await accounts(10_000)]).toEqual(["a", "ab"]);
});
