import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { startStub } from "../engines/stub.ts";
import { LIMITS } from "../src/search/limits.ts";
import { type Server, spawnGuard } from "./guard-process.ts";

const AT_ONCE = 24;
const ROUNDS = 9;
const MEASURING_MS = 1000;

interface Call {
  path: string;
  body: Buffer;
  encoding?: string;
}

const times = <T>(count: number, make: (position: number) => T): T[] =>
  Array.from({ length: count }, (_, at) => make(at));
const named = (count: number, value: unknown): object => Object.fromEntries(times(count, (at) => [`a${at}`, value]));
const search = (body: object): Call => ({ path: "/logs/_search", body: Buffer.from(JSON.stringify(body)) });
const gzipped = (call: Call): Call => ({ ...call, body: gzipSync(call.body), encoding: "gzip" });
const msearch = (count: number, body: object): Call => ({
  path: "/logs/_msearch",
  body: Buffer.from(`{}\n${JSON.stringify(body)}\n`.repeat(count)),
});
const nested = (levels: number): object => (levels === 0 ? { match_all: {} } : { bool: { must: nested(levels - 1) } });

/** A bucket for each second of a day is over budget whatever the data, so it is capped without a measurement. */
const DAY = { min: 0, max: 86_400_000 };
const BY_SECOND = { date_histogram: { field: "@timestamp", fixed_interval: "1s", extended_bounds: DAY } };
const capped = (filter: object, aggregations = 1): object => ({
  query: { bool: { filter: [{ range: { "@timestamp": { gte: DAY.min, lte: DAY.max } } }, filter] } },
  aggs: named(aggregations, BY_SECOND),
});
const ALL = nested(0);
const UNDECIDED = { terms: { field: "host", size: 1e6 } };
const measured = (ext: unknown): Call => search({ aggs: { hosts: UNDECIDED }, ext });

const GROWTH: Record<string, [usual: number, make: (size: number) => Call]> = {
  "terms in a query": [1000, (size) => search(capped({ terms: { host: times(size, (at) => `host-${at}`) } }))],
  aggregations: [20, (size) => search(capped(ALL, size))],
  "_msearch items": [20, (size) => msearch(size, capped(ALL))],
  "levels of bool": [9, (size) => search(capped(nested(size)))],
};

const FLOODS: Record<string, () => Call> = {
  "over bodyBytes": () => measured("x".repeat(LIMITS.bodyBytes)),
  "over bodyBytes, gzipped": () => gzipped(measured("x".repeat(LIMITS.bodyBytes))),
  "over depth": () => search({ query: nested(LIMITS.depth) }),
  "over values": () => measured(times(LIMITS.values, () => 0)),
  "over aggregations": () => search(capped(ALL, LIMITS.aggregations + 1)),
  "over searches": () => msearch(LIMITS.searches + 1, {}),
  "under bodyBytes, measured": () => gzipped(measured("€".padEnd(LIMITS.bodyBytes - 200))),
  "under values, measured": () => measured(named(LIMITS.values - 20, 1.5)),
  "under aggregations, measured": () => search({ aggs: named(LIMITS.aggregations, UNDECIDED) }),
  "under searches, measured": () => msearch(LIMITS.searches, { aggs: { hosts: UNDECIDED } }),
};

const stub = await startStub({
  async handle(incoming, response) {
    const body = await text(incoming).catch(() => "");
    if (body.includes('"cardinality"')) await sleep(MEASURING_MS);
    response.end("{}");
  },
});

/** Gives the id of the guard's error, or else its action. */
async function send(url: string, { path, body, encoding = "identity" }: Call): Promise<string> {
  const headers = { "content-type": "application/json", "content-encoding": encoding };
  const [reply] = await once(request(url + path, { method: "POST", headers }).end(body), "response");
  const [, id] = /\[bucketguard:([a-z-]+)]/.exec(await text(reply)) ?? [];
  return id ?? reply.headers["x-bucketguard-action"];
}

async function medianMs({ url, cpuMs }: Server, call: Call): Promise<number> {
  const durations: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    const start = cpuMs();
    const outcome = await send(url, call);
    if (outcome !== "rewrite") throw new Error(`Expected a capped search, and got ${outcome}.`);
    durations.push(cpuMs() - start);
  }
  return Number(durations.sort((a, b) => a - b)[ROUNDS >> 1]?.toFixed(1));
}

async function timeGrowth(): Promise<void> {
  const guard = await spawnGuard(stub.url);
  const rows: Record<string, object> = {};
  for (const [name, [usual, make]] of Object.entries(GROWTH)) {
    const [small, large] = [make(usual), make(10 * usual)];
    await medianMs(guard, large);
    rows[name] = { usual, ms: await medianMs(guard, small), "ms at 10 times": await medianMs(guard, large) };
  }
  guard.stop();
  console.table(rows);
}

function tally(outcomes: string[]): string {
  const counts = [...new Set(outcomes)].map((kind) => `${outcomes.filter((each) => each === kind).length} ${kind}`);
  return counts.join(", ");
}

async function flood(): Promise<void> {
  const guard = await spawnGuard(stub.url);
  const rows: Record<string, object> = {};
  for (const [name, make] of Object.entries(FLOODS)) {
    const call = make();
    const start = guard.cpuMs();
    const alone = await send(guard.url, call);
    const ms = Math.round(guard.cpuMs() - start);
    const crowd = Promise.all(times(AT_ONCE, () => send(guard.url, call)));
    const small = sleep(200).then(() => send(guard.url, search({ query: ALL })));
    const { peak } = await guard.watchMemory(() => Promise.all([crowd, small]));
    rows[name] = {
      alone,
      ms,
      [`${AT_ONCE} at once`]: tally(await crowd),
      "a small search": await small,
      "peak MB": peak,
    };
  }
  guard.stop();
  console.table(rows);
}

await timeGrowth();
await flood();
await stub.close();
