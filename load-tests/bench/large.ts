import { isDeepStrictEqual } from "node:util";
import { type GuardResponse, send } from "../../engines/guard.ts";
import { type EngineId, missingTools, startEngine } from "../../engines/index.ts";
import { LARGE_COUNT, LARGE_TARGET, largeIndex, loadLarge } from "../../engines/large.ts";
import { failsOnBuckets, isFromGuard } from "../../engines/replies.ts";
import { MAX_INT } from "../../src/search/numbers.ts";
import { DAY, MINUTE, SECOND } from "../../src/search/units.ts";
import { DOOMED } from "../accuracy/refusal.ts";
import { spawnGuard } from "../guard-process.ts";
import { withGuard } from "./guard-with.ts";
import { median } from "./load.ts";
import { hostsEvery, hostsWithin, timePieces } from "./pieces.ts";

export const LARGE_ENGINES: EngineId[] = ["elasticsearch-8.19", "opensearch-2.19"];

const END = Date.now();
const REFRESH = 10 * SECOND;
const WARM_UPS_ON_ONE_INDEX = 10;

interface Panel {
  aggs: Record<string, object>;
  window: "closed" | "open" | "none";
}

const terms = (field: string, size: number, aggs?: object) => ({ [field]: { terms: { field, size }, aggs } });
const DAILY = { daily: { date_histogram: { field: "@timestamp", calendar_interval: "1d" } } };

const HARMLESS: Record<string, Panel> = {
  "terms(service, 100000)": { aggs: terms("service", 100_000), window: "closed" },
  "Three such facets": {
    aggs: { ...terms("service", 100_000), ...terms("host", 100_000), ...terms("rack", 100_000) },
    window: "closed",
  },
  "host > service > rack": {
    aggs: terms("host", MAX_INT, terms("service", MAX_INT, terms("rack", MAX_INT))),
    window: "closed",
  },
  "Daily histogram, gte only": { aggs: DAILY, window: "open" },
  "Daily histogram, no query": { aggs: DAILY, window: "none" },
};
const TOO_LARGE: Panel = { aggs: DOOMED.aggs, window: "closed" };
const SCAN: Panel = { aggs: { users: { cardinality: { field: "user" } } }, window: "closed" };

/** The caller's name makes the search new to the request cache, and changes nothing in its answer. */
function searchOf({ aggs, window }: Panel, caller: string, now: number): object {
  if (window === "none") {
    const renamed = Object.entries(aggs).map(([name, aggregation]) => [`${name}-${caller}`, aggregation]);
    return { size: 0, aggs: Object.fromEntries(renamed) };
  }
  // It starts inside the data: the engine drops a range that holds a whole shard, and a refresh would then be cached.
  const bounds = { gte: now - 28 * DAY, lte: window === "closed" ? now : undefined, format: "epoch_millis" };
  const bool = { filter: { range: { "@timestamp": bounds } }, must_not: { term: { user: caller } } };
  return { size: 0, query: { bool }, aggs };
}

type Timed = GuardResponse & { ms: number };
type Ask = (panel: Panel, now: number) => Promise<Timed>;

let callers = 0;

/** The guard remembers by caller, so a new caller finds it warm and knowing nothing. */
function newCaller(url: string, target = LARGE_TARGET): Ask {
  const caller = `caller-${callers++}`;
  const headers = { authorization: `Basic ${btoa(`${caller}:none`)}` };
  return async (panel, now) => {
    const start = performance.now();
    const reply = await send(url, "POST", `/${target}/_search`, searchOf(panel, caller, now), headers);
    return { ...reply, ms: performance.now() - start };
  };
}

/** No two callers' turns share a window, which the engine's query cache would learn. */
const newMoment = (): number => END - DAY + callers * MINUTE;

interface Pair {
  direct: Timed;
  guarded: Timed;
}

/** The side that goes first changes with the round. */
async function inTurn(round: number, direct: () => Promise<Timed>, guarded: () => Promise<Timed>): Promise<Pair> {
  const pair =
    round % 2 === 0
      ? { guarded: await guarded(), direct: await direct() }
      : { direct: await direct(), guarded: await guarded() };
  const { status, body } = pair.direct;
  if (body._shards?.failed !== 0) throw new Error(`A direct search failed with ${status}: ${JSON.stringify(body)}`);
  return pair;
}

function ratioOf(pairs: Pair[]): string {
  const ms = (side: keyof Pair): string => median(pairs.map((pair) => pair[side].ms)).toFixed();
  const ratio = median(pairs.map(({ direct, guarded }) => guarded.ms / direct.ms));
  return `${ratio.toFixed(2)} (${ms("guarded")} / ${ms("direct")} ms)`;
}

const answerOf = ({ status, body }: Timed): unknown[] => [status, ...Object.values(body.aggregations ?? {})];
const describe = ({ status, headers }: Timed): string => `${status}, ${headers["x-bucketguard-action"]}`;

async function warmUp(urls: string[], panels: Panel[]): Promise<void> {
  for (let turn = 0; turn < WARM_UPS_ON_ONE_INDEX; turn++) {
    for (const url of urls) for (const panel of panels) await newCaller(url, largeIndex(0))(panel, newMoment());
  }
}

async function timeHarmless(engineUrl: string, guardUrl: string, panel: Panel, rounds: number) {
  // Untimed: each shard builds its global ordinals once.
  await newCaller(engineUrl)(panel, newMoment());
  const first: Pair[] = [];
  const refresh: Pair[] = [];
  for (let round = 0; round < rounds; round++) {
    const [direct, guarded] = [newCaller(engineUrl), newCaller(guardUrl)];
    const both = (now: number): Promise<Pair> =>
      inTurn(
        round,
        () => direct(panel, now),
        () => guarded(panel, now),
      );
    const now = newMoment();
    first.push(await both(now));
    refresh.push(await both(now + REFRESH));
  }
  const other = [...first, ...refresh].find(
    (pair) => !isDeepStrictEqual(answerOf(pair.direct), answerOf(pair.guarded)),
  );
  return {
    "first run": ratioOf(first),
    refresh: ratioOf(refresh),
    answer: other ? `DIFFERS: ${describe(other.guarded)}` : "equal",
  };
}

async function timeRefusal(engineUrl: string, guardUrl: string, rounds: number) {
  await newCaller(engineUrl)(SCAN, newMoment());
  const pairs: Pair[] = [];
  for (let round = 0; round < rounds; round++) {
    const [direct, guarded] = [newCaller(engineUrl), newCaller(guardUrl)];
    const now = newMoment();
    const refusal = async (): Promise<Timed> => {
      const reply = await guarded(TOO_LARGE, now);
      if (isFromGuard(reply) && failsOnBuckets(reply)) return reply;
      throw new Error(`NOT REFUSED: ${describe(reply)} after ${reply.ms.toFixed()} ms`);
    };
    pairs.push(await inTurn(round, () => direct(SCAN, now), refusal));
  }
  return { "first run": ratioOf(pairs), answer: "refused" };
}

async function runOn(id: EngineId, rounds: number): Promise<object[]> {
  const engine = await startEngine(id, { onProgress: console.error });
  try {
    console.error(`${id}: loading ${LARGE_COUNT} events`);
    await loadLarge(engine, END);
    const rows: object[] = [];

    const guard = await spawnGuard(engine.url);
    await warmUp([engine.url, guard.url], Object.values(HARMLESS));
    for (const [search, panel] of Object.entries(HARMLESS)) {
      console.error(`${id}: ${search}`);
      rows.push({ engine: id, search, ...(await timeHarmless(engine.url, guard.url, panel, rounds)) });
    }
    guard.stop();

    // Last, and with its failure in the table: a doomed search that gets through may kill the node.
    const search = "Refusal, over one scan";
    console.error(`${id}: ${search}`);
    const refusal = await withGuard(engine.url, { buckets: { onExcess: "reject" } }, async ({ url }) => {
      await warmUp([url], [TOO_LARGE, SCAN]);
      return timeRefusal(engine.url, url, rounds).catch(({ message }) => ({ answer: message }));
    });
    // Under a small budget, since the whole of a larger answer from 100 shards would fill the engine's heap.
    const searches = { "200 hosts > 12h": hostsEvery("12h"), "12h > 200 hosts": hostsWithin("12h") };
    console.table(await timePieces(engine, LARGE_TARGET, searches, rounds, 8000));
    return [...rows, { engine: id, search, ...refusal }];
  } finally {
    await engine.stop();
  }
}

/** What the guard adds to harmless searches on much data, and what it takes to refuse a doomed one. */
export async function large(ids: EngineId[], rounds: number): Promise<void> {
  const rows: object[] = [];
  for (const id of ids) {
    const missing = missingTools(id);
    if (missing) console.log(`Skipping the run on much data. ${missing}`);
    else rows.push(...(await runOn(id, rounds)));
  }
  if (rows.length === 0) return;
  console.log(`Time guarded over time direct on ${LARGE_COUNT} events: medians of ${rounds} round(s)`);
  console.table(rows);
}
