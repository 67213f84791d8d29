import { EVENT_MAPPINGS, generateEvents, loadEvents } from "../engines/events.ts";
import { createFrozenIndex } from "../engines/frozen.ts";
import type { EngineClient } from "../engines/index.ts";
import { DAY, formatCount } from "../src/search/units.ts";

export const FROZEN_INDEX = ".monitoring-es-last-year";

export const EVENTS = 200_000;
const MONITORING_EVENTS = 5000;

export async function loadSampleData(engine: EngineClient): Promise<void> {
  const end = Date.now();
  await loadEvents(engine, { count: EVENTS, end, onProgress: showProgress });

  console.log("Loading two monitoring indices, one of them in the frozen tier");
  await loadEvents(engine, { index: ".monitoring-es-this-month", count: MONITORING_EVENTS, shards: 1, end });
  const documents = generateEvents(MONITORING_EVENTS, end - 365 * DAY);
  await createFrozenIndex(engine, FROZEN_INDEX, { shards: 3, mappings: EVENT_MAPPINGS, documents });
}

function showProgress(loaded: number): void {
  const line = `Loading events: ${formatCount(loaded)} of ${formatCount(EVENTS)}`;
  if (process.stdout.isTTY) process.stdout.write(`\r${line}${loaded === EVENTS ? "\n" : ""}`);
  else if (loaded % (EVENTS / 4) === 0) console.log(line);
}
