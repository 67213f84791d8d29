import { once } from "node:events";
import { parseArgs } from "node:util";
import { type RunningGuard, startGuard } from "../engines/guard.ts";
import { missingTools, type RunningEngine, startEngine } from "../engines/index.ts";
import { parseConfig } from "../src/config/load.ts";
import { explain } from "../src/explain/explain.ts";
import { formatReport } from "../src/explain/text.ts";
import { loadSampleData } from "./data.ts";
import { sendBothWays, sideBySide } from "./outcome.ts";
import { SEARCHES, TOO_LARGE } from "./searches.ts";
import { showIncident, TEAMS } from "./watch.ts";

const ENGINE = "elasticsearch-8.19";
const SPLITTING = { buckets: { onExcess: "split" } };

const { keep } = parseArgs({ options: { keep: { type: "boolean" } } }).values;
const missing = missingTools(ENGINE);

if (missing) await explainOnly(missing);
else await runLive();

async function runLive(): Promise<void> {
  const engine = await startEngine(ENGINE, { onProgress: console.log });
  try {
    await loadSampleData(engine);
    const guard = await startGuard({ upstream: { urls: [engine.url] }, teams: TEAMS });
    const splitting = await startGuard({ upstream: { urls: [engine.url] }, defaults: SPLITTING });
    try {
      await compare(engine, guard.url, splitting.url);
      const interrupted = new AbortController();
      for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => interrupted.abort());
      if (keep) showAddresses(engine.url, guard);
      await showIncident(guard, Boolean(keep || process.stdout.isTTY), interrupted.signal);
      if (keep && !interrupted.signal.aborted) {
        console.log("\nPress Ctrl-C to stop Elasticsearch and bucketguard.");
        await once(interrupted.signal, "abort");
      }
    } finally {
      await Promise.all([guard.close(), splitting.close()]);
    }
  } finally {
    await engine.stop();
  }
}

async function compare(engine: RunningEngine, guardUrl: string, splittingUrl: string): Promise<void> {
  console.log("\nEach search goes direct and through the guard. A quick one is repeated, and its best time shown.");
  for (const search of SEARCHES) {
    console.log(`\n${search.title}`);
    console.log(sideBySide(await sendBothWays(search, engine, search.isSplit ? splittingUrl : guardUrl)));
  }
}

function showAddresses(engineUrl: string, { url: guardUrl, adminUrl }: RunningGuard): void {
  const url = `${guardUrl}/${TOO_LARGE.index}/_search?filter_path=took,hits.total,error`;
  console.log(
    `\nElasticsearch is at ${engineUrl}, bucketguard at ${guardUrl}, and its admin page at ${adminUrl}. Try:\n`,
  );
  console.log(`  curl -i '${url}' -H 'content-type: application/json' -d '${JSON.stringify(TOO_LARGE.body)}'`);
}

async function explainOnly(advice: string): Promise<void> {
  console.log(
    `${advice}\nUntil then, this is what \`bucketguard explain\` says of the demo's searches, with no cluster.`,
  );
  for (const { title, index, body, isSplit, headers } of SEARCHES) {
    const config = parseConfig({ upstream: { engine: ENGINE.replace("-", "@") }, defaults: isSplit ? SPLITTING : {} });
    console.log(`\n=== ${title}\n\n${formatReport(await explain(body, { index, config, headers }))}`);
  }
  console.log(advice);
}
