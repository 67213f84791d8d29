import { queryPhases } from "../engines/frozen.ts";
import type { RunningEngine } from "../engines/index.ts";
import { bucketsIn } from "../engines/replies.ts";
import { asObject, isObject, type JsonObject } from "../src/search/json.ts";
import { formatCount } from "../src/search/units.ts";
import { FROZEN_INDEX } from "./data.ts";
import type { DemoSearch } from "./searches.ts";

interface Outcome {
  status: string;
  result: string;
  milliseconds: number;
  frozenShardsRead: number;
  /** What the guard told the caller. */
  note: string | undefined;
}

interface Outcomes {
  direct: Outcome;
  guarded: Outcome;
}

const ROUNDS = 5;
const ENOUGH_MS = 6000;

const faster = (a: Outcome, b: Outcome): Outcome => (b.milliseconds < a.milliseconds ? b : a);

/** Takes turns, as a young JVM is slow at each new kind of search, whichever way it comes. */
export async function sendBothWays(search: DemoSearch, engine: RunningEngine, guardUrl: string): Promise<Outcomes> {
  const deadline = performance.now() + ENOUGH_MS;
  // Guarded first: a doomed search leaves the node busy.
  let guarded = await send(search, guardUrl, engine);
  let direct = await send(search, engine.url, engine);
  for (let round = 1; round < ROUNDS && performance.now() < deadline; round++) {
    guarded = faster(guarded, await send(search, guardUrl, engine));
    direct = faster(direct, await send(search, engine.url, engine));
  }
  return { direct, guarded };
}

async function send({ index, body, headers }: DemoSearch, url: string, engine: RunningEngine): Promise<Outcome> {
  const frozenBefore = await queryPhases(engine, FROZEN_INDEX);
  const start = performance.now();
  // The cache would hand the second sender the first one's answer.
  const response = await fetch(`${url}/${index}/_search?request_cache=false`, {
    method: "POST",
    headers: { "content-type": "application/json", ...headers },
    body: JSON.stringify(body),
  });
  const reply = asObject(await response.json());
  const milliseconds = Math.round(performance.now() - start);

  const action = response.headers.get("x-bucketguard-action");
  const pieces = response.headers.get("x-bucketguard-pieces");
  const error = asObject(reply.error);
  const warning = /"(.*)"/.exec(response.headers.get("warning") ?? "")?.[1]?.replaceAll('\\"', '"');
  return {
    status: action ? `${response.status} (${action})` : String(response.status),
    result: response.ok ? `${formatCount(bucketsIn(reply.aggregations))} buckets` : rootType(error),
    milliseconds,
    frozenShardsRead: (await queryPhases(engine, FROZEN_INDEX)) - frozenBefore,
    note: action === "reject" ? String(error.reason) : pieces ? `Joined from ${pieces} pieces.` : warning,
  };
}

const rootType = ({ type, caused_by }: JsonObject): string =>
  isObject(caused_by) ? rootType(caused_by) : String(type);

export function sideBySide({ direct, guarded }: Outcomes): string {
  const rows = [
    ["", "Direct", "Through bucketguard"],
    ["Status", direct.status, guarded.status],
    ["Result", direct.result, guarded.result],
    ["Time", `${formatCount(direct.milliseconds)} ms`, `${formatCount(guarded.milliseconds)} ms`],
  ];
  if (direct.frozenShardsRead + guarded.frozenShardsRead > 0) {
    rows.push(["Frozen shards read", String(direct.frozenShardsRead), String(guarded.frozenShardsRead)]);
  }
  const lines = rows.map(([label = "", left = "", right]) => `${label.padEnd(20)}${left.padEnd(30)}${right}`);
  return [...lines, ...(guarded.note ? [guarded.note] : [])].map((line) => `  ${line}`).join("\n");
}
