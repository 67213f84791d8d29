import { indexListReply } from "../engines/index-list.ts";
import { indexListPaths, readIndexList } from "../src/cluster/facts/index-list.ts";
import { parseConfig } from "../src/config/load.ts";
import { policyFor } from "../src/config/policies.ts";
import { excludeTiers } from "../src/rewriters/exclude-tiers.ts";
import { Catalog } from "../src/search/catalog.ts";
import { parseEngine, UNKNOWN_ENGINE } from "../src/search/engine.ts";
import type { Search } from "../src/search/search.ts";

const SIZES = [1000, 10_000];
const ROUNDS = 21;

const engine = parseEngine("opensearch@2.19") ?? UNKNOWN_ENGINE;
const config = parseConfig({
  upstream: { tiers: { data_frozen: { indices: ["logs-archive-*"] } } },
  defaults: { tiers: { exclude: ["data_frozen"] } },
  policies: Array.from({ length: 10 }, (_, team) => ({ name: `team-${team}`, match: { index: [`team-${team}`] } })),
});
const { tiers } = config.upstream;
const targets = ["logs-*", "team-*", "-logs-hot-1*", "east:logs-*"];
const search: Search = { kind: "search", targets, params: new Map(), text: "{}", body: {} };
const request = { ...search, headers: {} };

/** Half of the indices are archives, and each has an alias of its own and one that it shares. */
function repliesFor(size: number): string[] {
  const indices = Object.fromEntries(
    Array.from({ length: size }, (_, n) => [`logs-${n % 2 ? "archive" : "hot"}-${n}`, [`own-${n}`, `team-${n % 20}`]]),
  );
  return indexListPaths(tiers, engine).map((path) => JSON.stringify(indexListReply(path, indices)));
}

function build(replies: string[]): Catalog {
  const parsed = replies.map((reply) => JSON.parse(reply));
  return new Catalog(readIndexList(parsed, tiers, engine) ?? [], Object.keys(tiers));
}

/** Each round has a new catalog, so a step finds in the caches only what the steps before it left. */
function timeSteps(replies: string[]): Map<string, number> {
  const times = new Map<string, number>();
  const timed = <T>(step: string, work: () => T): T => {
    const start = performance.now();
    const result = work();
    times.set(step, performance.now() - start);
    return result;
  };
  const cluster = { engine, catalog: timed("parse and build", () => build(replies)) };
  timed("resolve", () => cluster.catalog.resolve(targets, false));
  const policy = timed("match 10 policies", () => policyFor(config, request, cluster));
  timed("resolve and match again", () => [
    cluster.catalog.resolve(targets, false),
    policyFor(config, request, cluster),
  ]);
  timed("exclude a tier", () => excludeTiers(search, { policy, cluster, now: 0 }));
  return times;
}

const table: Record<string, Record<string, number>> = {};
for (const size of SIZES) {
  const replies = repliesFor(size);
  const rounds = Array.from({ length: 2 * ROUNDS }, () => timeSteps(replies)).slice(ROUNDS);
  for (const step of rounds[0]?.keys() ?? []) {
    const median = rounds.map((times) => times.get(step) ?? 0).sort((a, b) => a - b)[ROUNDS >> 1];
    table[step] = { ...table[step], [`${size} indices`]: Number(median?.toFixed(3)) };
  }
}
console.log(`Median milliseconds for ${targets}`);
console.table(table);
