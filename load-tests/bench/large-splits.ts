import type { RunningEngine } from "../../engines/index.ts";
import { DAY } from "../../src/search/units.ts";
import { Dice } from "../accuracy/dice.ts";
import { statusOf } from "./crowd.ts";
import { SPLITTING, withGuard } from "./guard-with.ts";
import { anew } from "./neighbours.ts";

const CALLERS = 10;
const ROUNDS = 2;

/** Terms over a month's histogram. The answers lie on both sides of `splitUpTo`, and of what the heap can hold. */
function largeSplit(dice: Dice, hasPipelines: boolean, end: number): object {
  const interval = dice.pick("15m", "1h", "6h");
  const time = {
    date_histogram: {
      field: "@timestamp",
      fixed_interval: interval,
      extended_bounds: { min: end - 30 * DAY, max: end },
    },
    aggs: dice.maybe(0.3, () => ({ bytes: { stats: { field: "bytes" } } })),
  };
  const top = { bucket_sort: { sort: [{ weight: "desc" }], size: dice.pick(10, 500, 2000) } };
  const aggs = {
    time,
    weight: { sum: { field: "bytes" } },
    top: dice.maybe(hasPipelines ? 0.5 : 0, () => top),
    last: dice.maybe(0.3, () => ({ top_hits: { size: 20 } })),
  };
  const terms = dice.pick({ field: "host", size: 200 }, { field: "user", size: dice.pick(200, 800, 2500) });
  return { size: 0, aggs: { by: { terms, aggs } } };
}

/** Generated splits, ten at once, against a guard with a heap of 256 MB. A status of 0 is a caller with no answer. */
export function largeSplits(engine: RunningEngine, end: number): Promise<string> {
  const [dice, hasPipelines] = [new Dice(1), engine.id.startsWith("opensearch")];
  return withGuard(engine.url, SPLITTING, async (guard) => {
    const statuses: Record<number, number> = {};
    for (let round = 0; round < ROUNDS; round++) {
      const replies = Array.from({ length: CALLERS }, (_, caller) =>
        statusOf(guard.url, `caller-${caller}`, { index: "events", body: anew(largeSplit(dice, hasPipelines, end)) }),
      );
      for (const status of await Promise.all(replies)) statuses[status] = (statuses[status] ?? 0) + 1;
    }
    const isAlive = (await statusOf(guard.url, "last", { index: "events", body: { size: 0 } })) === 200;
    return `${engine.id}: generated splits by status ${JSON.stringify(statuses)}; the guard ${isAlive ? "lives" : "is DEAD"}`;
  });
}
