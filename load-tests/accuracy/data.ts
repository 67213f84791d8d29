import { bulk } from "../../engines/events.ts";
import { type EngineClient, requestOk } from "../../engines/http.ts";
import { DAY, MINUTE, SECOND } from "../../src/search/units.ts";
import { Dice } from "./dice.ts";

export const TARGET = "sample-*";
/** The 30 days before it hold a clock change in Europe and in America. */
export const END = Date.parse("2026-04-01T00:00:00Z");
export const SPAN = 30 * DAY;
const DOCUMENTS = 20_000;

export const KEYWORDS = ["host", "service", "rack", "user", "session", "status", "tags", "error"] as const;

export const PLAIN_FORMAT = "yyyy-MM-dd HH:mm:ss";
export const plainDate = (time: number): string => new Date(time).toISOString().slice(0, 19).replace("T", " ");
export const epochSeconds = (time: number): number => Math.floor(time / SECOND);

const mappingsOf = (isOld: boolean) => ({
  properties: {
    ...Object.fromEntries(KEYWORDS.map((field) => [field, { type: "keyword" }])),
    "@timestamp": { type: "date" },
    bytes: { type: "long" },
    location: { type: "geo_point" },
    items: { type: "nested", properties: { sku: { type: "keyword" } } },
    message: { type: "text" },
    level: { type: isOld ? "text" : "keyword" },
    code: { type: isOld ? "long" : "keyword" },
    logged: { type: "date", format: PLAIN_FORMAT },
    seen: { type: "date", format: "epoch_second" },
    sizes: { type: "integer_range" },
    active: { type: "date_range" },
  },
});

function makeDocuments(dice: Dice) {
  const sessions = dice.several(1500, (id) => ({
    id,
    user: dice.skewed(5000),
    start: END - SPAN + dice.below(SPAN - 20 * MINUTE),
  }));
  return dice.several(DOCUMENTS, (id) => {
    // Half of the documents come in sessions: bursts of one user within 20 minutes.
    const session = dice.maybe(0.5, () => sessions[dice.skewed(sessions.length) - 1]);
    const host = dice.skewed(200);
    return {
      _id: String(id),
      "@timestamp": session ? session.start + dice.below(20 * MINUTE) : END - SPAN + dice.below(SPAN),
      host: `host-${host}`,
      service: `service-${host % 20}`,
      rack: `rack-${host % 50}`,
      user: `user-${session?.user ?? dice.below(5000)}`,
      session: session && `session-${session.id}`,
      status: `status-${dice.skewed(5)}`,
      tags: dice.several(dice.below(6), () => `tag-${dice.skewed(300)}`),
      error: dice.maybe(0.03, () => `error-${dice.below(400)}`),
      bytes: dice.maybe(0.0005, () => 200_000 + dice.below(100_000)) ?? dice.skewed(10_000),
      location: { lat: (host % 30) + dice.next(), lon: (host % 70) + dice.next() },
      items: dice.maybe(0.2, () => dice.several(1 + dice.below(3), () => ({ sku: `sku-${dice.skewed(1000)}` }))),
    };
  });
}

function makeAwkwardFields(dice: Dice, time: number) {
  const least = dice.skewed(10_000);
  return {
    message: `request ${dice.skewed(100)} done`,
    level: `level${dice.skewed(40)}`,
    code: dice.skewed(3000),
    logged: plainDate(time),
    seen: epochSeconds(time),
    // A document counts in every bucket that its range touches, so long ranges on many would fill the heap.
    sizes: dice.maybe(0.2, () => ({ gte: least, lte: least + dice.skewed(2000) })),
    active: dice.maybe(0.1, () => ({ gte: time, lte: time + dice.skewed(12 * 60) * MINUTE })),
  };
}

/**
 * Skewed, correlated, sparse and many-valued fields, in an older index of two shards and a newer one of three.
 * The two disagree on the types of `level` and `code`.
 */
export async function loadSample(engine: EngineClient): Promise<void> {
  const dice = new Dice(1);
  const documents = makeDocuments(dice).map((each) => ({ ...each, ...makeAwkwardFields(dice, each["@timestamp"]) }));
  for (const [index, shards, isOld] of [
    ["sample-old", 2, true],
    ["sample-new", 3, false],
  ] as const) {
    await requestOk(engine, "PUT", `/${index}`, {
      settings: { number_of_shards: shards, number_of_replicas: 0 },
      mappings: mappingsOf(isOld),
    });
    await bulk(
      engine,
      index,
      documents.filter((document) => document["@timestamp"] < END - SPAN / 2 === isOld),
    );
  }
}
