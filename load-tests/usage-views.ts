import { mock } from "node:test";
import { Redis } from "ioredis";
import { pino } from "pino";
import { Registry } from "prom-client";
import { startValkey } from "../engines/valkey.ts";
import { UsageRecorder } from "../src/oversight/usage-recorder.ts";
import { UsageStore } from "../src/oversight/usage-store.ts";
import { DIMENSIONS } from "../src/oversight/views.ts";
import { DAY, HOUR, MINUTE } from "../src/search/units.ts";
import { StoreHealth } from "../src/store/store-health.ts";
import { ValkeyStore } from "../src/store/valkey-store.ts";
import { TeamMetrics } from "../src/telemetry/team-metrics.ts";

// Fills every tally of a month, on a clock that is set back, with 10,000 users and 100,000 shapes on the last day.

const valkey = await startValkey();
const store = new ValkeyStore(valkey.url, () => "bench");
await store.firstAttempt;
const health = new StoreHealth(pino({ enabled: false }));
const recorder = new UsageRecorder(new UsageStore(store, health), () => [], new TeamMetrics(new Registry()));

const end = Date.now();
const stepsOf = (count: number, stepMs: number): number[] => Array.from({ length: count }, (_, n) => end - n * stepMs);
const times = [...new Set([...stepsOf(32, DAY), ...stepsOf(72, HOUR), ...stepsOf(120, MINUTE)])].sort();
let serial = 0;
mock.timers.enable({ apis: ["Date"] });
for (const at of times) {
  mock.timers.setTime(at);
  for (const last = serial + 720; serial < last; serial++) {
    const name = `user-${serial % 10_000}@example.com`;
    const headers = { "x-dashboard-uid": "fleet-overview", "x-panel-id": String(serial % 5000) };
    const use = { outcome: "passed", tookMs: (serial * 7919) % 900, waitedMs: 1, replyBytes: 2000 } as const;
    recorder.record(
      { account: name, headers, address: "10.0.0.1", viewerName: undefined, known: { identity: { name, roles: [] } } },
      {
        ...use,
        fingerprint: String(serial).padStart(12, "0"),
        summary: "terms of host.name > date histogram of @timestamp",
      },
    );
  }
  await recorder.flush();
}

const rows: Record<string, Record<string, number>> = {};
for (const [range, ms] of Object.entries({ "1h": HOUR, "24h": DAY, "3d": 3 * DAY, "30d": 30 * DAY })) {
  rows[range] = {};
  for (const by of DIMENSIONS) {
    const startedAt = performance.now();
    // A new reader has parsed nothing yet.
    JSON.stringify(await new UsageStore(store, health).read(by, end - ms));
    rows[range][`${by} ms`] = Math.round(performance.now() - startedAt);
  }
}
console.table(rows);
const used = /used_memory_human:(\S+)/.exec(await new Redis(valkey.url).info("memory"))?.[1];
globalThis.gc?.();
console.log(
  `The store holds ${used}, and this process's heap ${Math.round(process.memoryUsage().heapUsed / 2 ** 20)} MB.`,
);
process.exit(health.problem ? 1 : 0);
