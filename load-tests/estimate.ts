import { NO_RECORDED_SEARCHES, recordedSearches } from "../engines/corpus.ts";
import { parseConfig } from "../src/config/load.ts";
import { policyFor } from "../src/config/policies.ts";
import { decide } from "../src/decide/decide.ts";
import { unanswered } from "../src/measure/probe.ts";
import { parseEngine, UNKNOWN_ENGINE } from "../src/search/engine.ts";
import { parseDocument } from "../src/search/json.ts";
import type { Search } from "../src/search/search.ts";

const ROUNDS = 200;

const cluster = { engine: parseEngine("elasticsearch@8.19") ?? UNKNOWN_ENGINE };
const request = { targets: ["logs-*"], params: new Map<string, string>(), headers: {} };
const context = { policy: policyFor(parseConfig({}), request, cluster), cluster, now: Date.now() };
const read = (text: string): Search => ({
  kind: "search",
  targets: request.targets,
  params: request.params,
  text,
  body: parseDocument(text).body,
});

function microseconds(work: () => unknown): number {
  const start = performance.now();
  for (let round = 0; round < ROUNDS; round++) work();
  return ((performance.now() - start) * 1000) / ROUNDS;
}

if (recordedSearches.length === 0) {
  console.log(NO_RECORDED_SEARCHES);
} else {
  const searches = recordedSearches.map(read);
  const steps: Record<string, (search: Search) => unknown> = {
    "JSON.parse alone": ({ text }) => JSON.parse(text),
    "estimate and decide": (search) => unanswered(decide(search, context)),
    "read, estimate and decide": ({ text }) => unanswered(decide(read(text), context)),
  };
  const rows = Object.entries(steps).map(([step, work]) => {
    for (const search of searches) microseconds(() => work(search));
    const times = searches.map((search) => microseconds(() => work(search))).sort((a, b) => a - b);
    const at = (share: number): number => Number(times[Math.floor(times.length * share)]?.toFixed(1));
    return [step, { "median µs": at(0.5), "p95 µs": at(0.95) }];
  });
  console.log(`${searches.length} recorded Kibana searches, ${ROUNDS} times each`);
  console.table(Object.fromEntries(rows));
}
