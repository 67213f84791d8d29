import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { guardedStub } from "./fixtures.ts";

/** Before a node whose breaker is 1 GB, and whose hits take `hitBytes` each. */
async function guardedNode(hitBytes, settings = {}, isBusy = false, ms = 150) {
  const seen = { running: 0, most: 0, probes: 0 };
  async function handle(request, response) {
    const { size } = JSON.parse(await text(request));
    const isProbe = request.url.includes("filter_path");
    const weighs = isProbe && size > 1;
    if (weighs) seen.probes++;
    if (weighs && hitBytes === undefined) return response.writeHead(400).end("{}");
    if (isProbe && !weighs && isBusy) return response.writeHead(429).end("{}");
    if (!isProbe) {
      seen.most = Math.max(seen.most, ++seen.running);
      await sleep(ms);
      seen.running--;
    }
    const hits = { total: { value: 5000 }, hits: weighs ? ["x".repeat(size * hitBytes)] : [] };
    response.end(JSON.stringify({ took: 1, timed_out: false, _shards: { total: 1, successful: 1, failed: 0 }, hits }));
  }
  const { guard } = await guardedStub(settings, { handle });
  const fiveAtOnce = async () =>
    (await Promise.all(Array.from({ length: 5 }, () => guard.request("POST", "/docs/_search", { size: 1000 })))).map(
      ({ status }) => status,
    );
  return { guard, seen, fiveAtOnce };
}

test.for([
  [400_000, 1],
  [200_000, 2],
  [1000, 5],
])("searches with 1,000 hits of %i bytes run %i at once", async ([hitBytes, most]) => {
  const { seen, fiveAtOnce } = await guardedNode(hitBytes);
  expect(await fiveAtOnce()).toEqual(Array(5).fill(200));
  expect(seen).toMatchObject({ most, probes: 1 });
});

test("a long wait for heap is logged once, with its bytes", async () => {
  const { guard, fiveAtOnce } = await guardedNode(400_000, {}, false, 500);
  await fiveAtOnce();
  const waits = guard.logs.filter(({ msg }) => msg === "a search waits for a node's heap");
  expect(waits).toMatchObject([{ address: "127.0.0.1", heapBytes: expect.closeTo(4e8, -7) }]);
});

test("admission.wait bounds a wait for heap too", async () => {
  const { fiveAtOnce } = await guardedNode(200_000, { admission: { wait: "100ms" } });
  expect((await fiveAtOnce()).sort()).toEqual([200, 200, 429, 429, 429]);
});

test("where the size of a hit cannot be learned, the search passes, and the guard does not ask again", async () => {
  const { seen, fiveAtOnce } = await guardedNode(undefined);
  expect([...(await fiveAtOnce()), ...(await fiveAtOnce())]).toEqual(Array(10).fill(200));
  expect(seen).toMatchObject({ most: 5, probes: 1 });
});

test("large hits whose matches cannot be counted take turns, and none is refused on the worst case", async () => {
  const { seen, fiveAtOnce } = await guardedNode(2_000_000, {}, true);
  expect(await fiveAtOnce()).toEqual(Array(5).fill(200));
  expect(seen.most).toBe(1);
});
