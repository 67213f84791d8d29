import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { MemoryStore } from "../../src/store/memory-store.ts";
import { PrimaryStore, serving } from "../../src/store/primary-store.ts";
import { ValkeyStore } from "../../src/store/valkey-store.ts";
import { LACKS_VALKEY, valkeyForTest } from "../support/valkey.ts";

async function connect(url, cluster = "cluster-a") {
  const store = new ValkeyStore(url, () => cluster);
  onTestFinished(() => store.close());
  await store.firstAttempt;
  return store;
}

function workerOf(primary) {
  const later = (deliver) => (message) => setImmediate(deliver, structuredClone(message));
  const tell = later((event) => worker.receive(event));
  const worker = new PrimaryStore(later(serving(primary, tell)));
  primary.listen((table) => tell({ type: "store-wake", table }));
  return worker;
}

/** Each gives two ways to one store. */
const HOMES = {
  memory: async (store = new MemoryStore()) => [store, store],
  primary: async (primary = new MemoryStore()) => [workerOf(primary), workerOf(primary)],
  async valkey() {
    const { url } = await valkeyForTest();
    return [await connect(url), await connect(url)];
  },
};

for (const [home, open] of Object.entries(HOMES)) {
  describe.skipIf(home === "valkey" && LACKS_VALKEY)(home, () => {
    test("an entry is shared until it expires or is removed, and a lasting one stays", async () => {
      const [a, b] = await open();
      await a.write("t", "brief", "1 ü\n", { ttl: 300 });
      await a.write("t", "lasting", "{}", { ttl: Infinity });
      await a.write("t", "removed", "x", { ttl: 300 });
      await b.write("t", "removed", undefined, { ttl: 300 });
      expect(Object.fromEntries((await b.list("t")).entries)).toEqual({ brief: "1 ü\n", lasting: "{}" });
      await sleep(350);
      expect([...(await b.list("t")).entries.keys()]).toEqual(["lasting"]);
      expect((await b.list("other")).entries.size).toBe(0);
    });

    test("of two conditional writes on one version, one succeeds, whatever is written without a condition", async () => {
      const [a, b] = await open();
      let { version } = await a.list("t");
      for (const _ of [1, 2, 3]) {
        await b.write("t", "plain", "x", { ttl: 5000 });
        const results = await Promise.all(
          [a, b].map((store, n) => store.write("t", `k${n}`, "x", { ttl: 5000, ifVersion: version })),
        );
        version = (await b.list("t")).version;
        expect(results.filter((result) => result !== undefined)).toEqual([version]);
      }
    });

    test("a write wakes the others only if it is asked to", async () => {
      const [[a, b], woken] = [await open(), new Set()];
      b.listen((table) => woken.add(table));
      await vi.waitFor(async () => {
        await a.write("quiet", "k", "x", { ttl: 5000 });
        await a.write("loud", "k", "x", { ttl: 5000, wakes: true });
        expect([...woken]).toEqual(["loud"]);
      });
    });

    test("a record is shared until it expires or is removed", async () => {
      const [a, b] = await open();
      await Promise.all([a.put("brief", "x", 300), a.put("removed", "x", 5000)]);
      await b.put("removed", undefined, 0);
      expect([await b.get("brief"), await b.get("removed")]).toEqual(["x", undefined]);
      await sleep(350);
      expect(await b.get("brief")).toBeUndefined();
    });
  });
}

test.skipIf(LACKS_VALKEY)("two clusters share a server, and nothing in it", async () => {
  const { url } = await valkeyForTest();
  await (await connect(url)).write("t", "k", "x", { ttl: 5000 });
  expect((await (await connect(url, "cluster-b")).list("t")).entries.size).toBe(0);
});
