import { type EngineClient, requestOk } from "./http.ts";

const BATCH_SIZE = 5_000;
const SEED = 1;
const SPAN_MS = 30 * 24 * 60 * 60 * 1000;
const HOSTS = 200;
const SERVICES = 20;
const RACKS = 50;
const USERS = 50_000;
const MAX_BYTES = 100_000;
const STATUSES = ["200", "301", "404", "500", "503"] as const;

export const EVENT_MAPPINGS = {
  properties: {
    "@timestamp": { type: "date" },
    host: { type: "keyword" },
    service: { type: "keyword" },
    rack: { type: "keyword" },
    user: { type: "keyword" },
    status: { type: "keyword" },
    bytes: { type: "long" },
  },
};

export interface LoadEventsOptions {
  index?: string;
  count: number;
  shards?: number;
  /** Epoch milliseconds. The events fall in the 30 days before it. */
  end: number;
  onProgress?: (indexed: number) => void;
}

/** Numbers in [0, 1) from the Mulberry32 generator. */
export function seededRandom(seed: number): () => number {
  let state = seed | 0;
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

export function* generateEvents(count: number, end: number): Generator<object> {
  const random = seededRandom(SEED);
  const below = (limit: number) => Math.floor(random() * limit);
  for (let made = 0; made < count; made++) {
    const host = below(HOSTS);
    yield {
      "@timestamp": new Date(end - SPAN_MS + below(SPAN_MS)).toISOString(),
      host: `host-${host}`,
      service: `service-${host % SERVICES}`,
      rack: `rack-${host % RACKS}`,
      user: `user-${below(USERS)}`,
      status: STATUSES[below(STATUSES.length)],
      bytes: below(MAX_BYTES),
    };
  }
}

export async function loadEvents(
  engine: EngineClient,
  { index = "events", count, shards = 5, end, onProgress }: LoadEventsOptions,
): Promise<void> {
  const settings = { number_of_shards: shards, number_of_replicas: 0 };
  await requestOk(engine, "PUT", `/${index}`, { settings, mappings: EVENT_MAPPINGS });
  await bulk(engine, index, withIds(generateEvents(count, end)), onProgress);
}

/** Indexes the documents and refreshes. A document's `_id` property, if it has one, becomes its id. */
export async function bulk(
  engine: EngineClient,
  index: string,
  documents: Iterable<object>,
  onProgress?: (indexed: number) => void,
): Promise<void> {
  let indexed = 0;
  for (const batch of batches(documents)) {
    const path = `/${index}/_bulk?filter_path=items.*.error`;
    const { items: failures } = await requestOk(engine, "POST", path, batch.map(bulkLines).join(""));
    if (failures) {
      throw new Error(`${index} refused ${failures.length} document(s), the first with ${JSON.stringify(failures[0])}`);
    }
    indexed += batch.length;
    onProgress?.(indexed);
  }
  await requestOk(engine, "POST", `/${index}/_refresh`);
}

/** The id picks the shard, so fixed ids give the same per-shard bucket counts on every run. */
function* withIds(documents: Iterable<object>): Generator<object> {
  let id = 0;
  for (const document of documents) yield { _id: String(id++), ...document };
}

function bulkLines({ _id, ...source }: { _id?: unknown }): string {
  // Data streams accept only `create`.
  return `${JSON.stringify({ create: { _id } })}\n${JSON.stringify(source)}\n`;
}

function* batches(documents: Iterable<object>): Generator<object[]> {
  let batch: object[] = [];
  for (const document of documents) {
    batch.push(document);
    if (batch.length === BATCH_SIZE) {
      yield batch;
      batch = [];
    }
  }
  if (batch.length > 0) yield batch;
}
