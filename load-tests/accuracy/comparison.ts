import { type RunningGuard, startGuard } from "../../engines/guard.ts";
import { type EngineResponse, requestOk } from "../../engines/http.ts";
import type { RunningEngine } from "../../engines/index.ts";
import { TARGET } from "./data.ts";
import { Dice } from "./dice.ts";
import { isChanged, kindOf, LIMIT, type Outcome, type Reply } from "./outcome.ts";
import type { Row } from "./rows.ts";
import { makeSearch } from "./searches.ts";

const SHARE_OVER = 1 / 4;
const RACE_TRIES = 50;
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
  /** The sample's indices, where they are reached by other names. */
  target?: string;
  onProgress?: (done: number) => void;
}

const readsBackground = (search: object): boolean => JSON.stringify(search).includes("significant_terms");

/**
 * A race decides whether a shard outside the time range takes part, so the engine's own answers would differ from run
 * to run in the shards that fail. `significant_terms` turns skipping off, and counts those shards in its background.
 */
export function pathOf(search: object, target: string): string {
  const inOrder = readsBackground(search) ? "&max_concurrent_shard_requests=1" : "";
  return `/${target}/_search?pre_filter_shard_size=1${inOrder}`;
}

/** Some searches run a node out of memory. Says whether this one did. */
export async function revive(engine: RunningEngine, { status }: EngineResponse): Promise<boolean> {
  if (status !== NO_REPLY.status && engine.alive()) return false;
  await engine.restart();
  await requestOk(engine, "GET", "/_cluster/health?wait_for_status=green");
  return true;
}

const askDirect = (engine: RunningEngine, search: object, target: string): Promise<Reply> =>
  askAt(engine, pathOf(search, target), search);

export async function askAt(engine: RunningEngine, path: string, search: object): Promise<Reply> {
  const reply = await engine.request("POST", path, search).catch(() => NO_REPLY);
  return { ...reply, isLethal: await revive(engine, reply) };
}

async function askGuarded(engine: RunningEngine, guard: RunningGuard, search: object, target: string): Promise<Reply> {
  const { status, body, headers } = await guard.request("POST", pathOf(search, target), search);
  return { status, body, warning: headers.warning, isLethal: await revive(engine, { status, body }) };
}

/** The race is left even so, where shards answer from their cache. So the engine gets more tries to give the same. */
async function atClosest(engine: RunningEngine, outcome: Outcome, target: string): Promise<Outcome> {
  const { search, guarded } = outcome;
  const mayRace = guarded.status === 200 && !guarded.warning && readsBackground(search);
  let closest = outcome;
  for (let tries = 0; mayRace && tries < RACE_TRIES && isChanged(closest); tries++) {
    closest = { ...outcome, direct: await askDirect(engine, search, target) };
  }
  return closest;
}

export const limitBuckets = (engine: RunningEngine, limit: number | null): Promise<unknown> =>
  requestOk(engine, "PUT", "/_cluster/settings", { persistent: { "search.max_buckets": limit } });

const configurationOf = ({ defaults = {} }: Row): string => JSON.stringify(defaults);

/** Runs seeded searches direct, and once through each guard whose rows look at them. The sample must be loaded. */
export async function compareOn(
  engine: RunningEngine,
  { rows, count, seed, target = TARGET, onProgress }: Run,
): Promise<Tally[]> {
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
      const direct = await askDirect(engine, search, target);
      const kind = kindOf(direct);
      if (kind === "over") over++;

      for (const [configuration, guard] of guards) {
        const due = tallies.filter(({ row }) => row.among.includes(kind) && configurationOf(row) === configuration);
        if (due.length === 0) continue;
        const guarded = await askGuarded(engine, guard, search, target);
        const outcome = await atClosest(engine, { search, kind, direct, guarded }, target);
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
