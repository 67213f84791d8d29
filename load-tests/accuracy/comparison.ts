import { isDeepStrictEqual } from "node:util";
import { startGuard } from "../../engines/guard.ts";
import { type EngineResponse, requestOk } from "../../engines/http.ts";
import type { RunningEngine } from "../../engines/index.ts";
import { bucketsIn, failsOnBuckets } from "../../engines/replies.ts";
import { loadSample, TARGET } from "./data.ts";
import { Dice } from "./dice.ts";
import { makeSearch } from "./searches.ts";

export const LIMIT = 2000;

export interface Outcome {
  search: object;
  /** How the search did without the guard. */
  direct: "small" | "large" | "over";
  buckets: number;
  isLethal: boolean;
  action: string;
  /** Guarded, it failed on the engine or came back with more than the budget. */
  isMissed: boolean;
  isChanged: boolean;
  /** The guard's Warning, or the reason of an error. */
  said: string | undefined;
  logged: string[];
}

const NO_REPLY: EngineResponse = { status: 502, body: {} };

/** Some searches run a node out of memory. Says whether this one did. */
async function revive(engine: RunningEngine, { status }: EngineResponse): Promise<boolean> {
  if (status !== NO_REPLY.status) return false;
  await engine.restart();
  await requestOk(engine, "GET", "/_cluster/health?wait_for_status=green");
  return true;
}

/** Runs seeded searches direct and guarded. Searches are drawn until a quarter of them are over the limit. */
export async function* compareOn(engine: RunningEngine, count: number, seed: number): AsyncGenerator<Outcome> {
  await loadSample(engine);
  await requestOk(engine, "PUT", "/_cluster/settings", { persistent: { "search.max_buckets": LIMIT } });
  const guard = await startGuard({ upstream: { urls: [engine.url] } });
  const dice = new Dice(seed);
  const wanted = { over: Math.ceil(count / 4), within: count - Math.ceil(count / 4) };
  const path = `/${TARGET}/_search`;
  try {
    while (wanted.over + wanted.within > 0) {
      const search = makeSearch(dice, engine.id);
      const reply = await engine.request("POST", path, search).catch(() => NO_REPLY);
      const isLethal = await revive(engine, reply);
      const buckets = bucketsIn(reply.body.aggregations);
      const isOver = isLethal || failsOnBuckets(reply) || buckets > LIMIT;
      // A search that the engine fails for another reason says nothing about buckets.
      if (!isOver && reply.body._shards?.failed !== 0) continue;
      const kind = isOver ? "over" : "within";
      if (wanted[kind] === 0) continue;
      wanted[kind]--;

      const guarded = await guard.request("POST", path, search);
      const isFailed = (await revive(engine, guarded)) || failsOnBuckets(guarded);
      const action = String(guarded.headers["x-bucketguard-action"]);
      yield {
        search,
        direct: isOver ? "over" : buckets <= LIMIT / 2 ? "small" : "large",
        buckets,
        isLethal,
        action,
        isMissed: action !== "reject" && (isFailed || bucketsIn(guarded.body.aggregations) > LIMIT),
        isChanged: action !== "pass" && !isDeepStrictEqual(guarded.body.aggregations, reply.body.aggregations),
        said: guarded.body.error?.reason || guarded.headers.warning,
        logged: guard.logs.splice(0).map(({ msg, reason }) => `${msg}: ${reason}`),
      };
    }
  } finally {
    await guard.close();
    if (engine.alive())
      await requestOk(engine, "PUT", "/_cluster/settings", { persistent: { "search.max_buckets": null } });
  }
}
