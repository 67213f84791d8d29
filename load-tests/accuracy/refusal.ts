import { loadEvents } from "../../engines/events.ts";
import { startGuard } from "../../engines/guard.ts";
import type { RunningEngine } from "../../engines/index.ts";
import { failsOnBuckets } from "../../engines/replies.ts";

const ROUNDS = 3;
const PATH = "/events/_search";
export const DOOMED = {
  size: 0,
  aggs: {
    user: { terms: { field: "user", size: 100_000 }, aggs: { status: { terms: { field: "status", size: 5 } } } },
  },
};

const median = (values: number[]): number => values.sort((a, b) => a - b)[values.length >> 1] ?? Number.NaN;

/** Milliseconds to fail a doomed search, and to refuse it. Every cache is empty each time, the engine's too. */
export async function timeRefusal(engine: RunningEngine): Promise<{ direct: number; guarded: number }> {
  await loadEvents(engine, { count: 200_000, end: Date.now() });
  const times = { direct: [] as number[], guarded: [] as number[] };
  for (let round = 0; round < ROUNDS; round++) {
    const guard = await startGuard({ upstream: { urls: [engine.url] }, defaults: { buckets: { onExcess: "reject" } } });
    for (const [side, client] of [
      ["guarded", guard],
      ["direct", engine],
    ] as const) {
      await engine.request("POST", "/events/_cache/clear");
      const start = performance.now();
      const reply = await client.request("POST", PATH, DOOMED);
      times[side].push(performance.now() - start);
      if (!failsOnBuckets(reply)) throw new Error(`The doomed search got status ${reply.status} ${side}.`);
    }
    await guard.close();
  }
  return { direct: median(times.direct), guarded: median(times.guarded) };
}
