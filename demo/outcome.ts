import { asList, asObject, isObject, type Json, type JsonObject } from "../src/search/json.ts";
import { formatCount } from "../src/search/units.ts";
import { queryPhases } from "../test/support/engines/frozen.ts";
import type { EngineClient } from "../test/support/engines/index.ts";
import { FROZEN_INDEX } from "./data.ts";
import type { DemoSearch } from "./searches.ts";

export interface Outcome {
  status: string;
  result: string;
  milliseconds: number;
  frozenShardsRead: number;
  /** What the guard told the caller. */
  note: string | undefined;
}

const TRIES = 5;
const ENOUGH_MS = 3000;

/** A young JVM is slow at each new kind of search, which would count against whichever side went first. */
export async function fastestOfSeveral(search: DemoSearch, url: string, engine: EngineClient): Promise<Outcome> {
  const deadline = performance.now() + ENOUGH_MS;
  let fastest = await send(search, url, engine);
  for (let tries = 1; tries < TRIES && performance.now() < deadline; tries++) {
    const outcome = await send(search, url, engine);
    if (outcome.milliseconds < fastest.milliseconds) fastest = outcome;
  }
  return fastest;
}

async function send({ index, body }: DemoSearch, url: string, engine: EngineClient): Promise<Outcome> {
  const frozenBefore = await queryPhases(engine, FROZEN_INDEX);
  const start = performance.now();
  // The cache would hand the second sender the first one's answer.
  const response = await fetch(`${url}/${index}/_search?request_cache=false`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(body),
  });
  const reply = asObject(await response.json());
  const milliseconds = Math.round(performance.now() - start);

  const action = response.headers.get("x-bucketguard-action");
  const error = asObject(reply.error);
  const warning = /"(.*)"/.exec(response.headers.get("warning") ?? "")?.[1]?.replaceAll('\\"', '"');
  return {
    status: action ? `${response.status} (${action})` : String(response.status),
    result: response.ok ? `${formatCount(countBuckets(reply.aggregations))} buckets` : rootType(error),
    milliseconds,
    frozenShardsRead: (await queryPhases(engine, FROZEN_INDEX)) - frozenBefore,
    note: action === "reject" ? String(error.reason) : warning,
  };
}

const rootType = ({ type, caused_by }: JsonObject): string =>
  isObject(caused_by) ? rootType(caused_by) : String(type);

function countBuckets(node: Json | undefined): number {
  if (typeof node !== "object" || node === null) return 0;
  const own = asList(asObject(node).buckets).length;
  return Object.values(node).reduce<number>((sum, child) => sum + countBuckets(child), own);
}

export function sideBySide(direct: Outcome, guarded: Outcome): string {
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
