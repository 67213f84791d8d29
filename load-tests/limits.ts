import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { buildImage } from "../engines/containers/image.ts";
import { missingForContainers } from "../engines/containers/podman.ts";
import { loadEvents } from "../engines/events.ts";
import { startEngine } from "../engines/index.ts";
import { type Stub, startStub } from "../engines/stub.ts";
import { LIMITS } from "../src/search/limits.ts";
import { DAY } from "../src/search/units.ts";
import { containedGuard, type Server, spawnGuard } from "./guard-process.ts";

const AT_ONCE = 24;
const SPLITS = 10;
const ROUNDS = 9;
const MEASURING_MS = 1000;

interface Call {
  path: string;
  body: Buffer;
  encoding?: string;
  sender?: Record<string, string>;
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
const FIRST_DAY = { min: 0, max: 86_400_000 };
const BY_SECOND = { date_histogram: { field: "@timestamp", fixed_interval: "1s", extended_bounds: FIRST_DAY } };
const capped = (filter: object, aggregations = 1): object => ({
  query: { bool: { filter: [{ range: { "@timestamp": { gte: FIRST_DAY.min, lte: FIRST_DAY.max } } }, filter] } },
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

/** The floods go to a stub, which keeps their searches waiting. All else goes to a real engine, if one runs. */
function startUpstream(engineUrl?: string): Promise<Stub> {
  return startStub({
    async handle(incoming, response) {
      const { method, url = "", headers } = incoming;
      if (engineUrl && !url.startsWith("/logs/")) {
        const relayed = request(engineUrl + url, { method, headers }, (reply) =>
          reply.pipe(response.writeHead(reply.statusCode ?? 502, reply.headers)),
        );
        return void incoming.pipe(relayed.on("error", () => response.destroy()));
      }
      const body = await text(incoming).catch(() => "");
      if (body.includes('"cardinality"')) await sleep(MEASURING_MS);
      response.end("{}");
    },
  });
}

/** Gives the id of the guard's error, or else its action. */
async function send(url: string, { path, body, encoding = "identity", sender }: Call): Promise<string> {
  const headers = { "content-type": "application/json", "content-encoding": encoding, ...sender };
  const [reply] = await once(request(url + path, { method: "POST", headers }).end(body), "response");
  const [, id] = /\[bucketguard:([a-z-]+)]/.exec(await text(reply)) ?? [];
  return id ?? (reply.headers["x-bucketguard-pieces"] ? "split" : reply.headers["x-bucketguard-action"]);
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
  const stub = await startUpstream();
  const guard = await spawnGuard(stub.url);
  const rows: Record<string, object> = {};
  for (const [name, [usual, make]] of Object.entries(GROWTH)) {
    const [small, large] = [make(usual), make(10 * usual)];
    await medianMs(guard, large);
    rows[name] = { usual, ms: await medianMs(guard, small), "ms at 10 times": await medianMs(guard, large) };
  }
  guard.stop();
  await stub.close();
  console.table(rows);
}

function tally(outcomes: string[]): string {
  const counts = [...new Set(outcomes)].map((kind) => `${outcomes.filter((each) => each === kind).length} ${kind}`);
  return counts.join(", ");
}

/** Ten Grafana users each ask for about 576,000 buckets, again and again, until `signal`. Gives what they got. */
async function keepSplitting(url: string, end: number, signal: AbortSignal): Promise<string[]> {
  const time = { field: "@timestamp", fixed_interval: "15m", extended_bounds: { min: end - 30 * DAY, max: end } };
  const aggs = { host: { terms: { field: "host", size: 200 }, aggs: { time: { date_histogram: time } } } };
  const query = { range: { "@timestamp": { gte: end - 30 * DAY, lte: end } } };
  const call = { path: "/events/_search", body: Buffer.from(JSON.stringify({ size: 0, query, aggs })) };
  const outcomes: string[] = [];
  await Promise.all(
    times(SPLITS, async (user) => {
      const sender = { "user-agent": "Grafana/11", authorization: `Basic ${btoa(`user-${user}:none`)}` };
      while (!signal.aborted) outcomes.push(await send(url, { ...call, sender }));
    }),
  );
  return outcomes;
}

async function flood(): Promise<void> {
  const [missing, end] = [missingForContainers(), Date.now()];
  if (missing) console.log(`The guard runs outside a container. ${missing}`);
  const [engine] = await Promise.all([startEngine("elasticsearch-8.19"), missing ?? buildImage()]);
  await loadEvents(engine, { count: 20_000, end });
  const stub = await startUpstream(engine.url);
  const guard = await (missing ? spawnGuard : containedGuard)(stub.url);
  const floodsEnded = new AbortController();
  const splits = keepSplitting(guard.url, end, floodsEnded.signal);
  const rows: Record<string, object> = {};
  for (const [name, make] of Object.entries(FLOODS)) {
    const call = make();
    const crowd = Promise.all(times(AT_ONCE, () => send(guard.url, call)));
    const small = sleep(200).then(() => send(guard.url, search({ query: ALL })));
    const { peak } = await guard.watchMemory(() => Promise.all([crowd, small]));
    rows[name] = { [`${AT_ONCE} at once`]: tally(await crowd), "a small search": await small, "peak MiB": peak };
  }
  floodsEnded.abort();
  const { peak } = await guard.watchMemory(() => splits);
  console.table(rows);
  console.log(`The splits beside them: ${tally(await splits)}. The last of them peaked at ${peak} MiB.`);
  guard.stop();
  await Promise.all([stub.close(), engine.stop()]);
}

await timeGrowth();
await flood();
