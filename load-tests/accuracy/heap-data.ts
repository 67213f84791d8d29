import { bulk } from "../../engines/events.ts";
import { type EngineClient, requestOk } from "../../engines/http.ts";
import { DAY, HOUR } from "../../src/search/units.ts";
import { END } from "./data.ts";
import { Dice } from "./dice.ts";

interface Dataset {
  shards: number;
  /** Clones share their files, so a gigabyte of documents loads in seconds. */
  copies?: number;
  count: number;
  document(n: number, dice: Dice): object;
}

const KEYWORDS = ["group", "host", "route", "site", "metric", "name", "user"];
const MAPPINGS = {
  properties: {
    ...Object.fromEntries(KEYWORDS.map((field) => [field, { type: "keyword" }])),
    "@timestamp": { type: "date" },
    n: { type: "long" },
    latency: { type: "double" },
    payload: { type: "object", enabled: false },
    parts: { type: "nested", properties: { n: { type: "long" }, payload: { type: "object", enabled: false } } },
  },
};
const BULK_BYTES = 8e6;

const text = (bytes: number): string => "lorem ipsum dolor sit amet, ".repeat(bytes / 28);
const ofSize = (bytes: number) => (n: number) => ({ n, name: `document-${n}`, payload: text(bytes) });
const inGroups = (n: number) => ({
  ...ofSize(250_000)(n),
  group: Array.from({ length: 50 }, (_, k) => `g${50 * n + k}`),
});
const inSharedGroups = (n: number, dice: Dice) => ({
  ...ofSize(40_000)(n),
  group: dice.several(20, () => `g${dice.below(4000)}`),
});

const DATASETS = {
  ordinary: { shards: 2, count: 10_000, document: ofSize(1000) },
  wordy: { shards: 1, copies: 10, count: 1000, document: ofSize(120_000) },
  large: { shards: 1, copies: 15, count: 120, document: ofSize(900_000) },
  grouped: { shards: 1, count: 100, document: inGroups },
  scattered: { shards: 10, count: 200, document: inGroups },
  shared: { shards: 6, count: 1500, document: inSharedGroups },
  nested: {
    shards: 1,
    copies: 10,
    count: 80,
    document: (n, dice) => ({ n, parts: dice.several(100, (k) => ({ n: k, payload: text(12_000) })) }),
  },
  latencies: {
    shards: 12,
    count: 60_000,
    document: (n, dice) => ({
      route: `r${n % 1000}`,
      user: `u${dice.below(30_000)}`,
      latency: 2 ** (14 * dice.next()),
    }),
  },
  hosts: { shards: 1, count: 70_000, document: (n) => ({ n, host: `h${n}`, "@timestamp": END - (n % 30) * DAY }) },
  fleet: {
    shards: 1,
    copies: 50,
    count: 50_000,
    document: (n) => ({ host: `h${n % 200}`, n, "@timestamp": END - Math.floor(n / 200) * 3 * HOUR }),
  },
  sparse: {
    shards: 1,
    count: 2000,
    document: (n) => ({ n, site: `s${n % 200}`, host: `h${n}`, metric: `m${n % 41}` }),
  },
  single: { shards: 1, count: 1, document: ofSize(28) },
} satisfies Record<string, Dataset>;

export type DatasetName = keyof typeof DATASETS;
export const DATASET_NAMES = Object.keys(DATASETS) as DatasetName[];

/** The first `copies` of its indices, or all of them. */
export const targetOf = (name: DatasetName, copies?: number): string =>
  copies ? Array.from({ length: copies }, (_, copy) => `heap-${name}-${copy}`).join() : `heap-${name}-*`;

export async function loadDataset(engine: EngineClient, name: DatasetName): Promise<void> {
  const { shards, copies = 1, count, document }: Dataset = DATASETS[name];
  const [index, dice] = [`heap-${name}-0`, new Dice(1)];
  await requestOk(engine, "PUT", `/${index}`, {
    settings: { number_of_shards: shards, number_of_replicas: 0 },
    mappings: MAPPINGS,
  });
  const atOnce = Math.ceil(BULK_BYTES / JSON.stringify(document(0, dice)).length);
  for (let from = 0; from < count; from += atOnce)
    await bulk(
      engine,
      index,
      dice.several(Math.min(atOnce, count - from), (k) => ({ _id: String(from + k), ...document(from + k, dice) })),
    );
  // A restart then has no translog to replay.
  await requestOk(engine, "POST", `/${index}/_flush`);
  await requestOk(engine, "PUT", `/${index}/_settings`, { "index.blocks.write": true });
  for (let copy = 1; copy < copies; copy++)
    await requestOk(engine, "POST", `/${index}/_clone/heap-${name}-${copy}`, {
      settings: { "index.number_of_replicas": 0 },
    });
}
