import { Command, Option } from "commander";
import { startCluster } from "../../engines/cluster.ts";
import { requestOk } from "../../engines/http.ts";
import type { EngineId, RunningEngine } from "../../engines/index.ts";
import { compareOn } from "./comparison.ts";
import { loadSample, TARGET } from "./data.ts";
import { compareHeapOn } from "./heap.ts";
import { LIMIT, lineOf } from "./outcome.ts";
import { timeRefusal } from "./refusal.ts";
import { ROWS } from "./rows.ts";
import { SENDERS, type SenderName } from "./senders.ts";
import { compareSplitOn, type SplitOutcome } from "./splitting.ts";

const ENGINES: EngineId[] = ["elasticsearch-7.17", "elasticsearch-8.19", "opensearch-2.19", "opensearch-3"];

const options = new Command("npm run accuracy --")
  .option("--engine <ids...>", "the engines to run", ENGINES)
  .option("--searches <count>", "searches for each engine", "1000")
  .option("--splits <count>", "joined answers to compare for each engine", "200")
  .addOption(new Option("--as <sender>", "who sends the searches that are split").choices(SENDERS).default("program"))
  .option("--heap <count>", "in place of those, searches on both sides of a node's heap")
  .option("--seed <number>", "picks the searches", "1")
  .option("--nodes <count>", "nodes that share the shards", "1")
  .option("--remote", "reach one of the two indices by cross-cluster search")
  .option("--show", "print each search that misses a target")
  .option("--no-refusal", "leave out the timing of a refusal")
  .parse()
  .opts<{
    engine: EngineId[];
    searches: string;
    splits: string;
    as: SenderName;
    heap?: string;
    seed: string;
    nodes: string;
    remote?: true;
    show?: true;
    refusal: boolean;
  }>();

const target = options.remote ? "sample-old,far:sample-new" : TARGET;
type Figures = Record<string, string>;

async function onBuckets(engine: RunningEngine): Promise<Figures> {
  const { id } = engine;
  const persistent = { "cluster.remote.far.seeds": engine.transport };
  if (options.remote) await requestOk(engine, "PUT", "/_cluster/settings", { persistent });
  const onProgress = (done: number): void => {
    if (done % 100 === 0) console.error(`${id}: ${done} of ${options.searches}`);
  };
  await loadSample(engine);
  const run = {
    rows: ROWS,
    count: Number(options.searches),
    seed: Number(options.seed),
    target,
    onProgress,
  };
  const figures: Record<string, string> = {};
  for (const { row, among, counted } of await compareOn(engine, run)) {
    figures[row.label] = `${counted.length} of ${among}`;
    if (row.role === "fault" && counted.length > 0) process.exitCode = 1;
    if (row.role === "listed" || (row.role === "fault" && options.show)) {
      for (const outcome of counted) console.log(`${id}: ${row.label}: ${lineOf(outcome)}`);
    }
  }
  let compared = 0;
  const onOutcome = ({ search, params, isSplit, isWithinReach, differs }: SplitOutcome): void => {
    if (differs !== undefined && ++compared % 25 === 0) console.error(`${id}: ${compared} of ${options.splits} splits`);
    if (options.show && (differs || (isWithinReach && !isSplit)))
      console.log(
        `${id}: ${differs ? "Split, and another answer" : "Not split"}: ${JSON.stringify({ params, search })}`,
      );
  };
  const outcomes = await compareSplitOn(engine, Number(options.splits), run.seed, target, options.as, onOutcome);
  const [split, inReach] = [
    outcomes.filter(({ differs }) => differs !== undefined),
    outcomes.filter(({ isWithinReach }) => isWithinReach),
  ];
  const [different, unsplit] = [split.filter(({ differs }) => differs), inReach.filter(({ isSplit }) => !isSplit)];
  figures["Split, and not the answer with the limit raised"] = `${different.length} of ${split.length}`;
  figures["Over the limit, within splitUpTo, and split"] = `${inReach.length - unsplit.length} of ${inReach.length}`;
  const silent = outcomes.filter(({ isSilentlyCapped }) => isSilentlyCapped);
  figures["Over the limit, and changed with nothing to show it"] = `${silent.length} of ${outcomes.length}`;
  if (different.length + silent.length > 0) process.exitCode = 1;
  if (options.refusal) {
    const { direct, guarded } = await timeRefusal(engine);
    figures["Time to fail direct / to refuse"] =
      `${direct.toFixed()} / ${guarded.toFixed()} ms = ${(direct / guarded).toFixed()}`;
  }
  return figures;
}

async function onHeap(engine: RunningEngine): Promise<Figures> {
  const tell = (line: string): void => {
    if (options.show || /works direct|another answer|guarded (?:died|tripped)/.test(line))
      console.log(`${engine.id}: ${line}`);
  };
  const { figures, isSafe } = await compareHeapOn(engine, Number(options.heap), Number(options.seed), tell);
  if (!isSafe) process.exitCode = 1;
  return figures;
}

const table: Record<string, Figures> = {};
for (const id of options.engine) {
  const engine = await startCluster(id, Number(options.nodes), { onProgress: console.error });
  try {
    const figures = await (options.heap ? onHeap(engine) : onBuckets(engine));
    for (const [figure, value] of Object.entries(figures)) table[figure] = { ...table[figure], [id]: value };
  } finally {
    await engine.stop();
  }
}
console.log(`${options.heap ? "A heap of 1 GB" : `search.max_buckets ${LIMIT}`}, seed ${options.seed}`);
console.table(table);
