import { asObject, asString, type Json, type JsonObject } from "../src/search/json.ts";
import { recordedSearches } from "./corpus.ts";
import { bulk, seededRandom } from "./events.ts";
import { type EngineClient, requestOk } from "./http.ts";

type FieldType = "keyword" | "long" | "geo_point";

const DOCUMENTS_PER_SEARCH = 20;
const VALUES_PER_FIELD = 8;
const FIELD_TYPES: Record<string, FieldType | undefined> = {
  terms: "keyword",
  cardinality: "keyword",
  geohash_grid: "geo_point",
  sum: "long",
  max: "long",
  avg: "long",
  percentiles: "long",
};

function* membersOf(value: Json | undefined): Generator<[string, JsonObject]> {
  if (typeof value !== "object" || value === null) return;
  for (const [key, inner] of Object.entries(value)) {
    yield [key, asObject(inner)];
    yield* membersOf(inner);
  }
}

/** Makes up documents for the recorded searches: in each one's time range, with the phrases that it looks for. */
export async function loadRecordedData(engine: EngineClient, index: string): Promise<void> {
  const random = seededRandom(1);
  const below = (limit: number): number => Math.floor(random() * limit);
  const makers = {
    keyword: () => `value-${below(VALUES_PER_FIELD)}`,
    long: () => below(1e9),
    geo_point: () => [below(90), below(80)],
  };
  const searches = recordedSearches.map((text) => [...membersOf(JSON.parse(text))]);
  const types = new Map<string, FieldType>();
  for (const [key, inner] of searches.flat()) {
    const [field, type] = [asString(inner.field), FIELD_TYPES[key]];
    if (field && type) types.set(field, type);
  }
  types.set("http.response.status_code", "long");

  const documents = searches.flatMap((members) => {
    const { gte, lte } = members.find(([key, inner]) => key === "@timestamp" && inner.gte)?.[1] ?? {};
    const [from, to] = [Date.parse(String(gte)), Date.parse(String(lte))];
    const phrases = members
      .filter(([key]) => key === "match" || key === "match_phrase")
      .flatMap(([, inner]) => Object.entries(inner));
    return Array.from({ length: gte ? DOCUMENTS_PER_SEARCH : 0 }, () => ({
      ...Object.fromEntries([...types].map(([field, type]) => [field, makers[type]()])),
      ...Object.fromEntries(
        phrases.filter(() => random() < 0.8).map(([field, phrase]) => [field, asObject(phrase).query ?? phrase]),
      ),
      "@timestamp": from + below(to - from),
    }));
  });
  const properties = Object.fromEntries([...types, ["@timestamp", "date"]].map(([field, type]) => [field, { type }]));
  const mappings = {
    properties,
    dynamic_templates: [{ text: { match_mapping_type: "string", mapping: { type: "keyword" } } }],
  };
  await requestOk(engine, "PUT", `/${index}`, { settings: { number_of_shards: 5, number_of_replicas: 0 }, mappings });
  await bulk(
    engine,
    index,
    documents.map((document, id) => ({ _id: String(id), ...document })),
  );
}
