import { recordedSearches } from "../../engines/corpus.ts";
import { bulk, seededRandom } from "../../engines/events.ts";
import { requestOk } from "../../engines/http.ts";

const DOCUMENTS_PER_SEARCH = 20;
const VALUES_PER_FIELD = 8;
const FIELD_TYPES = {
  terms: "keyword",
  cardinality: "keyword",
  geohash_grid: "geo_point",
  sum: "long",
  max: "long",
  avg: "long",
  percentiles: "long",
};

function* membersOf(value) {
  if (typeof value !== "object" || value === null) return;
  for (const [key, inner] of Object.entries(value)) {
    yield [key, inner];
    yield* membersOf(inner);
  }
}

/** Makes up documents for the recorded searches: in each one's time range, with the phrases that it looks for. */
export async function loadRecordedData(engine, index) {
  const random = seededRandom(1);
  const below = (limit) => Math.floor(random() * limit);
  const makers = {
    keyword: () => `value-${below(VALUES_PER_FIELD)}`,
    long: () => below(1e9),
    geo_point: () => [below(90), below(80)],
  };
  const searches = recordedSearches.map((text) => [...membersOf(JSON.parse(text))]);
  const types = new Map(
    searches
      .flat()
      .flatMap(([key, inner]) => (FIELD_TYPES[key] && inner.field ? [[inner.field, FIELD_TYPES[key]]] : [])),
  );
  types.set("http.response.status_code", "long");

  const documents = searches.flatMap((members) => {
    const { gte, lte } = members.find(([key, inner]) => key === "@timestamp" && inner.gte)?.[1] ?? {};
    const phrases = members
      .filter(([key]) => key === "match" || key === "match_phrase")
      .flatMap(([, inner]) => Object.entries(inner));
    return Array.from({ length: gte ? DOCUMENTS_PER_SEARCH : 0 }, () => ({
      ...Object.fromEntries([...types].map(([field, type]) => [field, makers[type]()])),
      ...Object.fromEntries(
        phrases.filter(() => random() < 0.8).map(([field, phrase]) => [field, phrase.query ?? phrase]),
      ),
      "@timestamp": Date.parse(gte) + below(Date.parse(lte) - Date.parse(gte)),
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
