import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import { isDeepStrictEqual } from "node:util";
import { startReplicas } from "../../engines/guard.ts";
import { requestOk } from "../../engines/http.ts";
import type { RunningEngine } from "../../engines/index.ts";
import { asObject, type JsonObject } from "../../src/search/json.ts";
import { bucketsOf } from "../../src/split/results.ts";
import { Dice } from "./dice.ts";
import { DATASET_NAMES, loadDataset } from "./heap-data.ts";
import { type HeapSearch, KINDS, type KindName, KNOWN_KILLERS, searchOfKind } from "./heap-searches.ts";

const LONGEST_SEARCH = 120_000;
/** A node that has given no answer by then is collecting garbage and nothing else. */
const LONGEST_DIRECT = 45_000;
const KEPT_BYTES = 32 * 2 ** 20;

type Fate = "answered" | "split" | "capped" | "rejected" | "refused" | "tripped" | "died";

interface Result {
  fate: Fate;
  /** Of an answer that is small enough to compare. */
  aggregations?: unknown;
  reason?: string | undefined;
}

type Case = HeapSearch & { name: string; atOnce?: number };

/** Reads all of a reply, as a node holds it until then, and keeps the start. */
async function ask(url: string, { target, body }: HeapSearch, patience: number): Promise<Result> {
  const options = {
    method: "POST",
    agent: false,
    headers: { "content-type": "application/json" },
    signal: AbortSignal.timeout(patience),
  };
  try {
    const sent = request(`${url}/${target}/_search?request_cache=false`, options).end(JSON.stringify(body));
    const [reply] = (await once(sent, "response")) as [IncomingMessage];
    const kept: Buffer[] = [];
    let length = 0;
    for await (const chunk of reply.on("error", () => {})) {
      length += chunk.length;
      if (length <= KEPT_BYTES) kept.push(chunk);
    }
    const text = Buffer.concat(kept).toString();
    const [{ statusCode, headers }, head] = [reply, text.slice(0, 20_000)];
    if (statusCode === 502) return { fate: "died" };
    if (head.includes("[parent] Data too large")) return { fate: "tripped" };
    if (head.includes("[bucketguard:")) return { fate: "rejected", reason: JSON.parse(text).error.reason };
    if (statusCode !== 200 || !head.includes('"failed":0')) return { fate: "refused", reason: head.slice(0, 200) };
    const fate = headers["x-bucketguard-pieces"]
      ? "split"
      : headers["x-bucketguard-action"] === "rewrite"
        ? "capped"
        : "answered";
    return {
      fate,
      reason: headers.warning,
      aggregations: length <= KEPT_BYTES ? JSON.parse(text).aggregations : undefined,
    };
  } catch {
    return { fate: "died" };
  }
}

const isHarmed = ({ fate }: Result): boolean => fate === "died" || fate === "tripped";

async function restart(engine: RunningEngine, heap?: string): Promise<void> {
  await engine.restart(heap);
  await requestOk(engine, "GET", "/_cluster/health?wait_for_status=green&timeout=5m");
}

/** Sends a case's copies to the `urls` in turn, and gives the worst that became of one. */
async function run(engine: RunningEngine, urls: string[], search: Case, patience: number): Promise<Result> {
  const copies = Array.from({ length: search.atOnce ?? 1 }, (_, copy) =>
    ask(urls[copy % urls.length] ?? "", search, patience),
  );
  const results = await Promise.all(copies);
  const worst = results.find(isHarmed) ?? results.find(({ fate }) => fate !== "answered") ?? (results[0] as Result);
  // A node that has tripped may go on refusing searches that it could answer.
  if (isHarmed(worst) || !engine.alive()) await restart(engine);
  return worst;
}

/** The kinds in turn, each at a scale whose every doubling is as likely as the next. */
function generate(count: number, seed: number): Case[] {
  const [dice, names] = [new Dice(seed), Object.keys(KINDS) as KindName[]];
  return dice.several(count, (at) => {
    const name = names[at % names.length] as KindName;
    const { least, most } = KINDS[name];
    const scale = Math.round(least * (most / least) ** dice.next());
    return { name: `${name}, ${scale}`, ...searchOfKind(name, scale) };
  });
}

const bucketsByKey = ({ aggregations }: Result): Map<string, unknown> => {
  const text = JSON.stringify(bucketsOf(asObject(asObject(aggregations).a0)));
  const buckets = JSON.parse(text, (key, value) => (key === "doc_count_error_upper_bound" ? undefined : value));
  return new Map(buckets.map((bucket: JsonObject) => [JSON.stringify(bucket.key), bucket]));
};

/** Shards leave terms out of the engine's own answer, but none where it is asked for just the joined answer's keys. */
async function isTrue(engine: RunningEngine, search: Case, joined: Result, direct: Result): Promise<boolean> {
  const buckets = bucketsByKey(joined);
  if (isDeepStrictEqual([...buckets], [...bucketsByKey(direct)])) return true;
  const body = structuredClone(search.body);
  const { terms } = asObject(asObject(asObject(body).aggs).a0);
  asObject(terms).include = [...buckets.keys()].map((key) => JSON.parse(key));
  const exact = bucketsByKey(await run(engine, [engine.url], { ...search, body }, LONGEST_DIRECT));
  return (
    isDeepStrictEqual([...buckets.keys()].sort(), [...bucketsByKey(direct).keys()].sort()) &&
    isDeepStrictEqual(buckets, exact)
  );
}

/** Searches on both sides of a node's heap, through two replicas with the defaults, and then direct. */
export async function compareHeapOn(engine: RunningEngine, count: number, seed: number, tell: (line: string) => void) {
  for (const name of DATASET_NAMES) await loadDataset(engine, name);
  const guards = await startReplicas({ upstream: { urls: [engine.url] } });
  const generated = generate(count, seed);
  const guarded = new Map<Case, Result>();
  try {
    for (const search of [...KNOWN_KILLERS, ...generated]) {
      const result = await run(
        engine,
        guards.map(({ url }) => url),
        search,
        LONGEST_SEARCH * (search.atOnce ?? 1),
      );
      guarded.set(search, result);
      tell(`${search.name}: guarded ${result.fate} ${result.reason ?? ""}`);
      const logged = guards.flatMap(({ logs }) => logs.splice(0));
      if (isHarmed(result)) for (const line of logged) tell(JSON.stringify(line));
    }
  } finally {
    await Promise.all(guards.map((guard) => guard.close()));
  }

  // A search that passed unchanged has been run direct already.
  const direct = new Map<Case, Result>();
  for (const search of generated) {
    const result = guarded.get(search) as Result;
    const isChanged = ["split", "capped", "rejected"].includes(result.fate);
    direct.set(search, isChanged ? await run(engine, [engine.url], search, LONGEST_DIRECT) : result);
    if (isChanged) tell(`${search.name}: guarded ${result.fate}, direct ${direct.get(search)?.fate}`);
  }
  const working = generated.filter((search) => direct.get(search)?.fate === "answered");
  const changed = working.filter((search) => ["capped", "rejected"].includes(guarded.get(search)?.fate ?? ""));
  const split = working.filter((search) => guarded.get(search)?.fate === "split");
  const different: Case[] = [];
  for (const search of split)
    if (!(await isTrue(engine, search, guarded.get(search) as Result, direct.get(search) as Result)))
      different.push(search);
  for (const { name } of different) tell(`${name}: split, and another answer`);

  const modest: Case[] = [];
  if (changed.length > 0) await restart(engine, "512m");
  for (const search of changed) {
    const { fate } = await run(engine, [engine.url], search, LONGEST_DIRECT);
    tell(`${search.name}: works direct, and is changed; with half the heap it is ${fate}`);
    if (fate === "answered") modest.push(search);
  }
  const harmed = (cases: Case[], results: Map<Case, Result>): number =>
    cases.filter((search) => isHarmed(results.get(search) as Result)).length;
  const figures = {
    "Known killers that end a node or trip its parent breaker, guarded": `${harmed(KNOWN_KILLERS, guarded)} of ${KNOWN_KILLERS.length}`,
    "Generated searches that do so, guarded": `${harmed(generated, guarded)} of ${count}`,
    "Generated searches that do so, direct": `${harmed(generated, direct)} of ${count}`,
    "Work direct, and are capped or rejected": `${changed.length} of ${working.length}`,
    "Of those, work with half the heap too": String(modest.length),
    "Split for their heap, and another answer": `${different.length} of ${split.length}`,
  };
  return { figures, isSafe: harmed([...guarded.keys()], guarded) === 0 };
}
