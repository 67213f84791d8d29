import { pino } from "pino";
import { Registry } from "prom-client";
import { expect, test } from "vitest";
import { emptyRow, Tally } from "../../src/oversight/tally.ts";
import { UsageRecorder } from "../../src/oversight/usage-recorder.ts";
import { UsageStore } from "../../src/oversight/usage-store.ts";
import { MemoryStore } from "../../src/store/memory-store.ts";
import { StoreError } from "../../src/store/store.ts";
import { StoreHealth } from "../../src/store/store-health.ts";
import { TeamMetrics } from "../../src/telemetry/team-metrics.ts";

function processOn(store) {
  const usage = new UsageStore(store, new StoreHealth(pino({ enabled: false })));
  const recorder = new UsageRecorder(usage, () => [], new TeamMetrics(new Registry()));
  const record = (user, fingerprint = "shape") =>
    recorder.record(
      { account: user, headers: {}, known: { identity: { name: user, roles: [] } } },
      { fingerprint, summary: "hits", outcome: "passed", tookMs: 10, waitedMs: 0, replyBytes: 1 },
    );
  return {
    record,
    flush: () => recorder.flush(),
    rowsBy: async (by) => (await usage.read(by, Date.now() - 60_000)).rows,
  };
}

const searchesIn = (rows) => rows.reduce((sum, { searches }) => sum + searches, 0);

test("many users and shapes are bounded, and their totals stay exact", async () => {
  const store = new MemoryStore();
  const processes = [processOn(store), processOn(store)];
  for (let n = 0; n < 20_000; n++) {
    processes[n % 2].record(n % 10 === 0 ? "busy" : `user-${n}`, `shape-${n}`);
    if (n % 4000 === 3999) await Promise.all(processes.map(({ flush }) => flush()));
  }
  const [users, shapes] = [await processes[0].rowsBy("user"), await processes[0].rowsBy("fingerprint")];
  expect([searchesIn(users), searchesIn(shapes), users.length <= 201]).toEqual([20_000, 20_000, true]);
  expect([users[0], users.at(-1)]).toMatchObject([
    { name: "busy", searches: 2000 },
    { name: "other", isOther: true },
  ]);
});

test("a batch whose write succeeded unseen is not counted twice", async () => {
  const store = new MemoryStore();
  const [write, { record, flush, rowsBy }] = [store.write.bind(store), processOn(store)];
  store.write = (...args) => write(...args).then(() => Promise.reject(new StoreError("no answer")));
  record("ann");
  await flush();
  store.write = write;
  record("ann");
  await flush();
  expect([searchesIn(await rowsBy("user")), searchesIn(await rowsBy("team"))]).toEqual([2, 2]);
});

test("a steady caller climbs into a full tally", () => {
  const tally = new Tally();
  const add = (name, tookMs) => tally.add({ ...emptyRow(name), searches: 1, tookMs });
  for (const name of "abc") add(name, 1000);
  for (let round = 0; round < 500; round++) {
    add("steady", 10);
    tally.trimTo(3);
  }
  expect([...tally.rows.keys()]).toContain("steady");
});
