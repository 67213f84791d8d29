import { existsSync, readFileSync } from "node:fs";
import { loadEvents } from "../../engines/events.ts";
import { ENGINE_IDS, type EngineId, missingTools, type RunningEngine, startEngine } from "../../engines/index.ts";

export const EVENT_COUNT = 200_000;
/** Where `npm run engines` tells test runs about the engines that it keeps running. */
export const FLEET_FILE = "node_modules/.cache/bucketguard/fleet.json";

/** Five engines on two cores take a quarter of an hour, so a run by hand has one of each product. */
const TESTED_IDS: readonly EngineId[] = process.env.CI ? ENGINE_IDS : ["elasticsearch-8.19", "opensearch-2.19"];

/** One node of each engine, each with the same `events` index. */
export interface Fleet {
  urls: Partial<Record<EngineId, string>>;
  /** The events fall in the 30 days before this instant. */
  end: number;
}

export async function startFleet(): Promise<{ fleet: Fleet; stop(): Promise<void> }> {
  const fleet: Fleet = { urls: {}, end: Math.floor(Date.now() / 3_600_000) * 3_600_000 };
  const running: RunningEngine[] = [];
  const stop = async () => void (await Promise.all(running.map((engine) => engine.stop())));
  const starts = TESTED_IDS.map(async (id) => {
    const missing = missingTools(id);
    if (missing && process.env.CI) throw new Error(missing);
    if (missing) return console.warn(`Skipping the tests on ${id}. ${missing}`);
    const engine = await startEngine(id, { onProgress: console.log });
    running.push(engine);
    await loadEvents(engine, { count: EVENT_COUNT, end: fleet.end });
    fleet.urls[id] = engine.url;
  });
  const failure = (await Promise.allSettled(starts)).find((start) => start.status === "rejected");
  if (failure) {
    await stop();
    throw failure.reason;
  }
  return { fleet, stop };
}

export async function findRunningFleet(): Promise<Fleet | undefined> {
  if (!existsSync(FLEET_FILE)) return undefined;
  const fleet: Fleet = JSON.parse(readFileSync(FLEET_FILE, "utf8"));
  const answers = Object.values(fleet.urls).map((url) => fetch(`${url}/events/_count`).catch(() => undefined));
  return (await Promise.all(answers)).every((answer) => answer?.ok) ? fleet : undefined;
}
