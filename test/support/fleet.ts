import { existsSync, readFileSync } from "node:fs";
import { loadEvents } from "../../engines/events.ts";
import { ENGINE_IDS, type EngineId, missingTools, startEngine } from "../../engines/index.ts";
import { ADMIN, SECURED_IDS, type SecuredId } from "../../engines/secured/catalog.ts";
import { clientOf, type SecuredAddress } from "../../engines/secured/client.ts";
import { startSecured } from "../../engines/secured/start.ts";

export const EVENT_COUNT = 200_000;
export const SECURED_EVENT_COUNT = 5000;
/** Where `npm run engines` tells test runs about the engines that it keeps running. */
export const FLEET_FILE = "node_modules/.cache/bucketguard/fleet.json";

/** All engines on two cores take a quarter of an hour, so a run by hand has one of each product. */
const TESTED_IDS: readonly EngineId[] = process.env.CI
  ? [...ENGINE_IDS, "elasticsearch-9"]
  : ["elasticsearch-8.19", "opensearch-2.19"];

/** One node of each engine, each with the same `events` index. */
export interface Fleet {
  urls: Partial<Record<EngineId, string>>;
  /** Under CI=true only. Their `events` index is a small one. */
  secured?: Partial<Record<SecuredId, SecuredAddress>>;
  /** The events fall in the 30 days before this instant. */
  end: number;
}

export async function startFleet(): Promise<{ fleet: Fleet; stop(): Promise<void> }> {
  const fleet: Fleet = { urls: {}, end: Math.floor(Date.now() / 3_600_000) * 3_600_000 };
  const running: { stop(): Promise<void> }[] = [];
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
  const outcomes = await Promise.allSettled(starts);
  // After the others: eight nodes that start at once on two cores would run out of time.
  const securedStarts = (process.env.CI ? SECURED_IDS : []).map(async (id) => {
    const engine = await startSecured(id, console.log);
    running.push(engine);
    await loadEvents(clientOf(engine.address, ADMIN), { count: SECURED_EVENT_COUNT, shards: 2, end: fleet.end });
    fleet.secured = { ...fleet.secured, [id]: engine.address };
  });
  outcomes.push(...(await Promise.allSettled(securedStarts)));
  const failure = outcomes.find((start) => start.status === "rejected");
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
  const securedAnswers = Object.values(fleet.secured ?? {}).map((address) =>
    clientOf(address, ADMIN)
      .request("GET", "/events/_count")
      .catch(() => undefined),
  );
  const isUp = (await Promise.all([...answers, ...securedAnswers])).every((answer) => answer?.status === 200);
  return isUp ? fleet : undefined;
}
