import { bulk, EVENT_MAPPINGS, generateEvents } from "./events.ts";
import { type EngineClient, requestOk } from "./http.ts";

export const LARGE_TARGET = "large-*";
const INDICES = 100;
const EVENTS_PER_INDEX = 500_000;
export const LARGE_COUNT = INDICES * EVENTS_PER_INDEX;

export const largeIndex = (position: number): string => `large-${String(position).padStart(2, "0")}`;

/**
 * 50 million events in the 30 days before `end`, in about a minute: one index is filled, and its clones share its
 * files. So all the indices hold the same events, take no writes, and have no `_source`.
 */
export async function loadLarge(engine: EngineClient, end: number): Promise<void> {
  const first = largeIndex(0);
  const settings = { number_of_shards: 1, number_of_replicas: 0 };
  const mappings = { ...EVENT_MAPPINGS, _source: { enabled: false } };
  await requestOk(engine, "PUT", `/${first}`, { settings, mappings });
  await bulk(engine, first, generateEvents(EVENTS_PER_INDEX, end));
  await requestOk(engine, "PUT", `/${first}/_settings`, { "index.blocks.write": true });
  await requestOk(engine, "POST", `/${first}/_flush`);
  for (let position = 1; position < INDICES; position++) {
    await requestOk(engine, "POST", `/${first}/_clone/${largeIndex(position)}`, { settings });
  }
  await requestOk(engine, "GET", `/_cluster/health/${LARGE_TARGET}?wait_for_status=green&timeout=5m`);
  const { count } = await requestOk(engine, "GET", `/${LARGE_TARGET}/_count`);
  if (count !== LARGE_COUNT) throw new Error(`${LARGE_TARGET} holds ${count} events, not ${LARGE_COUNT}.`);
}
