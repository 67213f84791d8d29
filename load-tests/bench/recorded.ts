import { startAsyncSearch } from "../../engines/async-search.ts";
import { NO_RECORDED_SEARCHES, recordedSearches } from "../../engines/corpus.ts";
import { missingTools, startEngine } from "../../engines/index.ts";
import { openKibana } from "../../engines/kibana.ts";
import { loadRecordedData } from "../../engines/recorded-data.ts";
import { withReplicas } from "./guard-with.ts";
import { ascending, median, quantile } from "./load.ts";
import { ENGINE } from "./neighbours.ts";

const SLOWER = 1.15;

const sum = (values: number[]): number => values.reduce((total, value) => total + value);

/** Each recorded search as a Kibana panel sends it, direct and through two replicas in turn. */
export async function recorded(rounds: number): Promise<void> {
  const missing = recordedSearches.length === 0 ? NO_RECORDED_SEARCHES : missingTools(ENGINE);
  if (missing) return console.log(`Skipping the recorded searches. ${missing}`);
  const engine = await startEngine(ENGINE, { onProgress: console.error });
  const front = await startAsyncSearch(engine.url);
  try {
    await loadRecordedData(engine, "recorded");
    const searches = recordedSearches.map((text) => ({ text, direct: [] as number[], guarded: [] as number[] }));
    let changed = 0;
    await withReplicas(front.url, 2, async (urls) => {
      const loads = { direct: openKibana({ urls: [front.url] }), guarded: openKibana({ urls }) };
      for (const { text } of [...searches, ...searches]) await loads.direct("recorded*", JSON.parse(text));
      for (let round = 0; round <= rounds; round++) {
        // The second sender finds the engine's caches warm, so the two take turns at that.
        const sides = round % 2 === 0 ? (["direct", "guarded"] as const) : (["guarded", "direct"] as const);
        for (const search of searches) {
          for (const side of sides) {
            const [body, start] = [JSON.parse(search.text), performance.now()];
            const { last } = await loads[side]("recorded*", body);
            search[side].push(performance.now() - start);
            if ((last?.headers["x-bucketguard-action"] ?? "pass") !== "pass") changed++;
          }
        }
      }
    });
    const figuresOf = (pick: (times: number[]) => number): object => {
      const times = searches.map(({ direct, guarded }) => ({ direct: pick(direct), guarded: pick(guarded) }));
      const added = ascending(times.map(({ direct, guarded }) => guarded - direct));
      return {
        [`over ${SLOWER} times direct`]: times.filter(({ direct, guarded }) => guarded > SLOWER * direct).length,
        "all, over direct": (sum(times.map(({ guarded }) => guarded)) / sum(times.map(({ direct }) => direct))).toFixed(
          2,
        ),
        "direct p50, ms": median(times.map(({ direct }) => direct)).toFixed(1),
        "added p50 and p95, ms": [0.5, 0.95].map((share) => quantile(added, share).toFixed(1)).join(", "),
      };
    };
    console.table({
      "first run": figuresOf(([first = 0]) => first),
      refresh: figuresOf(([, ...later]) => median(later)),
    });
    console.log(`Of ${searches.length} searches in ${rounds + 1} rounds, the guard changed ${changed}.`);
  } finally {
    await Promise.all([front.close(), engine.stop()]);
  }
}
