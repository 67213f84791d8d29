import { type RunningGuard, startGuard } from "../../engines/guard.ts";
import { type EngineResponse, requestOk } from "../../engines/http.ts";
import type { RunningEngine } from "../../engines/index.ts";
import { loadSample, TARGET } from "./data.ts";
import { Dice } from "./dice.ts";
import { isOver, kindOf, LIMIT, type Outcome, type Reply } from "./outcome.ts";
import type { Row } from "./rows.ts";
import { makeSearch } from "./searches.ts";
import { compareSplit, RAISED_LIMIT, type SplitOutcome } from "./splitting.ts";

const SHARE_OVER = 1 / 4;
const NO_REPLY: EngineResponse = { status: 502, body: {} };

export interface Tally {
  row: Row;
  among: number;
  counted: Outcome[];
}

interface Run {
  rows: Row[];
  count: number;
  seed: number;
  onProgress?: (done: number) => void;
  /** Is told of each search that is over the limit, and does not kill the node. */
  onOver?: (search: object) => void;
}

/**
 * A race decides whether a shard outside the time range takes part, so the engine's own answers would differ from run
 * to run in the shards that fail. `significant_terms` turns skipping off, and counts those shards in its background.
 */
function pathOf(search: object): string {
  const inOrder = JSON.stringify(search).includes("significant_terms") ? "&max_concurrent_shard_requests=1" : "";
  return `/${TARGET}/_search?pre_filter_shard_size=1${inOrder}`;
}

/** Some searches run a node out of memory. Says whether this one did. */
async function revive(engine: RunningEngine, { status }: EngineResponse): Promise<boolean> {
  if (status !== NO_REPLY.status && engine.alive()) return false;
  await engine.restart();
  await requestOk(engine, "GET", "/_cluster/health?wait_for_status=green");
  return true;
}

async function askDirect(engine: RunningEngine, search: object): Promise<Reply> {
  const reply = await engine.request("POST", pathOf(search), search).catch(() => NO_REPLY);
  return { ...reply, isLethal: await revive(engine, reply) };
}

async function askGuarded(engine: RunningEngine, guard: RunningGuard, search: object): Promise<Reply> {
  const { status, body, headers } = await guard.request("POST", pathOf(search), search);
  return { status, body, warning: headers.warning, isLethal: await revive(engine, { status, body }) };
}

const limitBuckets = (engine: RunningEngine, limit: number | null): Promise<unknown> =>
  requestOk(engine, "PUT", "/_cluster/settings", { persistent: { "search.max_buckets": limit } });

const configurationOf = ({ defaults = {} }: Row): string => JSON.stringify(defaults);

/** Runs seeded searches direct, and once through each guard whose rows look at them. */
export async function compareOn(
  engine: RunningEngine,
  { rows, count, seed, onProgress, onOver }: Run,
): Promise<Tally[]> {
  await loadSample(engine);
  await limitBuckets(engine, LIMIT);
  const tallies = rows.map((row): Tally => ({ row, among: 0, counted: [] }));
  const guards = new Map<string, RunningGuard>();
  try {
    for (const configuration of new Set(rows.map(configurationOf))) {
      const defaults = JSON.parse(configuration);
      guards.set(configuration, await startGuard({ upstream: { urls: [engine.url] }, defaults }));
    }
    const dice = new Dice(seed);
    for (let done = 0, over = 0; done < count; done++) {
      if (done > 0) onProgress?.(done);
      // Bold searches make up for a lack of those over the limit, so none is drawn in vain.
      const search = makeSearch(dice, engine.id, over < done * SHARE_OVER);
      const direct = await askDirect(engine, search);
      const kind = kindOf(direct);
      if (kind === "over") over++;
      if (isOver(direct) && !direct.isLethal) onOver?.(search);

      for (const [configuration, guard] of guards) {
        const due = tallies.filter(({ row }) => row.among.includes(kind) && configurationOf(row) === configuration);
        if (due.length === 0) continue;
        const outcome = { search, kind, direct, guarded: await askGuarded(engine, guard, search) };
        for (const tally of due) {
          tally.among++;
          if (tally.row.counts(outcome)) tally.counted.push(outcome);
        }
      }
    }
    return tallies;
  } finally {
    for (const guard of guards.values()) await guard.close();
    if (engine.alive()) await limitBuckets(engine, null);
  }
}

export interface Splitting extends SplitOutcome {
  search: object;
}

/** Of searches that are over the limit. The sample must be loaded. */
export async function compareSplitOn(engine: RunningEngine, searches: object[]): Promise<Splitting[]> {
  await limitBuckets(engine, LIMIT);
  const guard = await startGuard({
    upstream: { urls: [engine.url] },
    defaults: { buckets: { max: LIMIT, onExcess: "split" } },
  });
  const guarded = async (search: object) => {
    await limitBuckets(engine, LIMIT);
    const reply = await guard.request("POST", pathOf(search), search);
    await revive(engine, reply);
    return { ...reply, isSplit: "x-bucketguard-pieces" in reply.headers };
  };
  const raised = (search: object) => limitBuckets(engine, RAISED_LIMIT).then(() => askDirect(engine, search));
  try {
    const outcomes = [];
    for (const search of searches) outcomes.push({ search, ...(await compareSplit(search, guarded, raised)) });
    return outcomes;
  } finally {
    await guard.close();
    if (engine.alive()) await limitBuckets(engine, null);
  }
}
