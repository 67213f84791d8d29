import { Command } from "commander";
import { type EngineId, startEngine } from "../../engines/index.ts";
import { compareOn, LIMIT, type Outcome } from "./comparison.ts";
import { timeRefusal } from "./refusal.ts";

const ENGINES: EngineId[] = ["elasticsearch-7.17", "elasticsearch-8.19", "opensearch-2.19", "opensearch-3"];

const options = new Command("npm run accuracy --")
  .option("--engine <ids...>", "the engines to run", ENGINES)
  .option("--searches <count>", "searches for each engine", "1000")
  .option("--seed <number>", "picks the searches", "1")
  .option("--show", "print each search that was missed, or changed although it fit half the limit")
  .option("--no-refusal", "leave out the timing of a refusal")
  .parse()
  .opts<{ engine: EngineId[]; searches: string; seed: string; show?: true; refusal: boolean }>();

function summarize(outcomes: Outcome[]): Record<string, string> {
  const share = (direct: Outcome["direct"], test: (outcome: Outcome) => boolean): string => {
    const all = outcomes.filter((outcome) => outcome.direct === direct);
    const { length } = all.filter(test);
    return `${length} of ${all.length} (${((100 * length) / Math.max(1, all.length)).toFixed(1)}%)`;
  };
  return {
    "Guarded, and failed or over budget": `${outcomes.filter(({ isMissed }) => isMissed).length} of ${outcomes.length}`,
    "Within half the limit, and another answer": share("small", ({ isChanged }) => isChanged),
    "From half to the limit, and another answer": share("large", ({ isChanged }) => isChanged),
    "Over the limit, and killed the node direct": share("over", ({ isLethal }) => isLethal),
    "Over the limit, and capped to an answer": share("over", ({ action }) => action === "rewrite"),
  };
}

const table: Record<string, Record<string, string>> = {};
for (const id of options.engine) {
  const engine = await startEngine(id, { onProgress: console.error });
  try {
    const outcomes: Outcome[] = [];
    for await (const outcome of compareOn(engine, Number(options.searches), Number(options.seed))) {
      if (outcomes.push(outcome) % 100 === 0) console.error(`${id}: ${outcomes.length} of ${options.searches}`);
      const isFault = outcome.isMissed || (outcome.direct === "small" && outcome.isChanged);
      if (isFault && options.show) console.log(JSON.stringify(outcome));
      if (outcome.isMissed) process.exitCode = 1;
    }
    const figures = summarize(outcomes);
    if (options.refusal) {
      const { direct, guarded } = await timeRefusal(engine);
      figures["Time to fail direct / to refuse"] =
        `${direct.toFixed()} / ${guarded.toFixed()} ms = ${(direct / guarded).toFixed()}`;
    }
    for (const [figure, value] of Object.entries(figures)) table[figure] = { ...table[figure], [id]: value };
  } finally {
    await engine.stop();
  }
}
console.log(`search.max_buckets ${LIMIT}, seed ${options.seed}`);
console.table(table);
