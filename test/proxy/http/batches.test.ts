import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { batchSearch } from "../../../src/proxy/http/batches.ts";
import { parsingCost } from "../../../src/proxy/http/parsing-cost.ts";
import { LIMITS } from "../../../src/search/limits.ts";

/** Starts a flood, and gives the searches that began in each turn of the event loop. */
async function turnsOf(count, headers) {
  const [turns, started] = [[], []];
  for (let search = 0; search < count; search++) batchSearch({ headers }, () => started.push(search));
  while (turns.flat().length < count) {
    await nextTurn();
    turns.push(started.splice(0));
  }
  return turns;
}

test.for([{}, { "content-length": "900" }, { "content-length": "20000" }, { "transfer-encoding": "chunked" }])(
  "a flood of searches with %j starts in order, several at once, and lets the event loop turn",
  async (headers) => {
    const turns = await turnsOf(200, headers);
    expect(turns.flat()).toEqual([...Array(200).keys()]);
    expect(turns[0].length).toBeGreaterThan(1);
    expect(turns.length).toBeGreaterThan(2);
  },
);

test.for([900, 4000, 20_000])(
  "the bodies of %i bytes that start together fit the memory that is kept for small searches",
  async (bytes) => {
    const [first] = await turnsOf(5000, { "content-length": String(bytes) });
    const body = Buffer.from('{"term":{"host":"web-1"}},'.repeat(bytes / 26));
    expect(first.length * parsingCost(body)).toBeLessThan(LIMITS.reservedBytes);
  },
);

test("a huge body starts with no other", async () => {
  expect(await turnsOf(3, { "content-length": "9000000" })).toEqual([[0], [1], [2]]);
});

test("a search that comes while the last batch runs is started too", async () => {
  const request = { headers: {} };
  expect(await new Promise((resolve) => batchSearch(request, () => batchSearch(request, () => resolve(1))))).toBe(1);
});
