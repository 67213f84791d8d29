import { loadEvents } from "../../engines/events.ts";
import { send } from "../../engines/guard.ts";
import { requestOk } from "../../engines/http.ts";
import { type EngineId, missingTools, type RunningEngine, startEngine } from "../../engines/index.ts";
import { bucketsIn } from "../../engines/replies.ts";
import { DOOMED } from "../accuracy/refusal.ts";
import { statusOf } from "./crowd.ts";
import { SPLITTING, withGuard } from "./guard-with.ts";
import { largeSplits } from "./large-splits.ts";
import { ascending, quantile } from "./load.ts";
import { anew } from "./neighbours.ts";

const CALLERS = 10;
const BUDGET = 65_535;

const every = (interval: string) => ({ date_histogram: { field: "@timestamp", fixed_interval: interval } });
export const hostsEvery = (interval: string) => ({
  size: 0,
  aggs: { host: { terms: { field: "host", size: 200 }, aggs: { time: every(interval) } } },
});
export const hostsWithin = (interval: string) => ({
  size: 0,
  aggs: { time: { ...every(interval), aggs: { host: { terms: { field: "host", size: 200 } } } } },
});

/** About 600,000 buckets on the 30 days of events. */
const HUGE = hostsEvery("15m");

/** The time in pieces over the time of the engine with its limit raised, for each search. */
export async function timePieces(
  engine: RunningEngine,
  target: string,
  searches: Record<string, object>,
  rounds: number,
  max = BUDGET,
): Promise<object[]> {
  await requestOk(engine, "PUT", "/_cluster/settings", { persistent: { "search.max_buckets": 2_000_000 } });
  return withGuard(engine.url, { buckets: { ...SPLITTING.buckets, max } }, async (guard) => {
    const rows = [];
    for (const [search, body] of Object.entries(searches)) {
      const timed = async (url: string) => {
        const start = performance.now();
        const reply = await send(url, "POST", `/${target}/_search`, anew(body));
        return {
          ms: performance.now() - start,
          buckets: bucketsIn(reply.body.aggregations),
          pieces: reply.headers["x-bucketguard-pieces"],
        };
      };
      const pairs = [];
      for (let round = 0; round < rounds; round++)
        pairs.push({ split: await timed(guard.url), whole: await timed(engine.url) });
      const { split, whole } = pairs.at(-1) ?? {};
      const ratio = quantile(ascending(pairs.map((pair) => pair.split.ms / pair.whole.ms)), 0.5);
      const time = `${ratio.toFixed(2)} (${split?.ms.toFixed()} / ${whole?.ms.toFixed()} ms)`;
      rows.push({
        engine: engine.id,
        search,
        buckets: `${split?.buckets} / ${whole?.buckets}`,
        pieces: split?.pieces,
        time: split?.buckets === whole?.buckets && whole?.buckets ? time : "no ratio, as one side failed",
      });
    }
    return rows;
  });
}

async function manyAtOnce(engine: RunningEngine): Promise<string> {
  return withGuard(engine.url, SPLITTING, async (guard) => {
    const start = performance.now();
    const statuses = await Promise.all(
      Array.from({ length: CALLERS }, (_, caller) =>
        statusOf(guard.url, `caller-${caller}`, { index: "events", body: anew(HUGE) }),
      ),
    );
    const seconds = ((performance.now() - start) / 1000).toFixed();
    const { body } = await send(guard.url, "POST", "/events/_search", HUGE);
    const answered = statuses.filter((status) => status === 200).length;
    return `${engine.id}: ${answered} of ${CALLERS} callers at once got ${bucketsIn(body.aggregations)} buckets each on a heap of 256 MB, in ${seconds} s. ${body.error?.reason ?? ""}`;
  });
}

/** What answering in pieces costs, on 200,000 events. */
export async function pieces(ids: EngineId[], rounds: number): Promise<void> {
  for (const id of ids) {
    const missing = missingTools(id);
    if (missing) console.log(`Skipping the run in pieces. ${missing}`);
    if (missing) continue;
    const engine = await startEngine(id, { onProgress: console.error });
    try {
      const end = Date.now();
      await loadEvents(engine, { count: 200_000, end });
      console.log(await manyAtOnce(engine));
      const searches = {
        "user > status": DOOMED,
        "200 hosts > 1h": hostsEvery("1h"),
        "1h > 200 hosts": hostsWithin("1h"),
      };
      console.table(await timePieces(engine, "events", searches, rounds));
      await requestOk(engine, "PUT", "/_cluster/settings", { persistent: { "search.max_buckets": null } });
      console.log(await largeSplits(engine, end));
    } finally {
      await engine.stop();
    }
  }
}
