import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { batchSearch } from "../../../src/proxy/http/batches.ts";

test.for([
  [{}, 32],
  [{ "content-length": "900" }, 32],
  [{ "content-length": "20000" }, 4],
  [{ "content-length": "9000000" }, 1],
  [{ "transfer-encoding": "chunked" }, 4],
])("a flood of searches with %j starts in order, %i in each turn of the event loop", async ([headers, most]) => {
  const started = [];
  for (let search = 0; search < 200; search++) batchSearch({ headers }, () => started.push(search));
  const perTurn = [];
  while (started.length < 200) {
    const before = started.length;
    await nextTurn();
    perTurn.push(started.length - before);
  }
  expect(Math.max(...perTurn)).toBe(most);
  expect(started).toEqual([...Array(200).keys()]);
});

test("a search that comes while the last batch runs is started too", async () => {
  const request = { headers: {} };
  expect(await new Promise((resolve) => batchSearch(request, () => batchSearch(request, () => resolve(1))))).toBe(1);
});
