import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { type ReplayReport, searchesIn } from "../src/replay/report.ts";

const SEARCHES = Number(process.argv[2] ?? 1_000_000);
const BATCH = 500;
const MOST_MEGABYTES = 200;
const PRINT_USAGE =
  "data:text/javascript,process.on('exit',()=>console.error(JSON.stringify(process.resourceUsage())))";

/** Each has a fingerprint of its own. One in ten is over the budget. */
function searchOf(number: number): string {
  const time = { date_histogram: { field: "@timestamp", fixed_interval: number % 10 === 0 ? "1s" : "1h" } };
  const body = {
    size: 0,
    query: { range: { "@timestamp": { gte: "now-1d", lte: "now" } } },
    aggs: { [`panel-${number}`]: { terms: { field: "host", size: 10 }, aggs: { time } } },
  };
  return `{"index":"logs-${number % 50}"}\n${JSON.stringify(body)}\n`;
}

function* recording(): Generator<string> {
  for (let start = 0; start < SEARCHES; start += BATCH) {
    yield Array.from({ length: Math.min(BATCH, SEARCHES - start) }, (_, at) => searchOf(start + at)).join("");
  }
}

const startedAt = performance.now();
const command = ["dist/cli.js", "replay", "-", "--engine", "elasticsearch@8.19", "--json"];
const child = spawn(process.execPath, ["--import", PRINT_USAGE, ...command]);
const [stdout, stderr, [status]] = await Promise.all([
  text(child.stdout),
  text(child.stderr),
  once(child, "exit"),
  pipeline(recording(), child.stdin),
]);
if (status !== 0) throw new Error(stderr);

const report: ReplayReport = JSON.parse(stdout);
const usage: NodeJS.ResourceUsage = JSON.parse(stderr);
const megabytes = Math.round(usage.maxRSS / 1024);
console.table({
  searches: searchesIn(report),
  rewritten: report.rewrite,
  "peak resident MB": megabytes,
  seconds: Math.round((performance.now() - startedAt) / 1000),
  "CPU seconds": Math.round((usage.userCPUTime + usage.systemCPUTime) / 1e6),
});
if (searchesIn(report) !== SEARCHES || megabytes >= MOST_MEGABYTES) process.exitCode = 1;
