import { Dice } from "./dice.ts";
import { type DatasetName, targetOf } from "./heap-data.ts";

export interface HeapSearch {
  target: string;
  body: object;
}

/** Searches of one kind, which take more heap as `scale` goes from `least` to `most`. */
export interface Kind {
  data: DatasetName;
  least: number;
  most: number;
  make(scale: number): Partial<HeapSearch>;
}

const nested = ([level, ...below]: object[], depth = 0): object =>
  level ? { aggs: { [`a${depth}`]: { ...level, ...nested(below, depth + 1) } } } : {};
const aggregating = (...levels: object[]): Pick<HeapSearch, "body"> => ({ body: { size: 0, ...nested(levels) } });
const METRICS = Object.fromEntries(
  ["min", "max", "avg", "sum", "stats", "value_count"].map((type) => [type, { [type]: { field: "n" } }]),
);
const withMetrics = (outer: object, inner: object) => aggregating(outer, { ...inner, aggs: METRICS });
const terms = (field: string, size: number, more = {}) => ({ terms: { field, size, ...more } });
const page = (size: number) => ({ composite: { size, sources: [{ group: { terms: { field: "group" } } }] } });
const topHits = (size: number, more = {}) => ({ top_hits: { size, sort: ["n"], ...more } });
const every = (fixed_interval: string) => ({ date_histogram: { field: "@timestamp", fixed_interval } });
const hdr = (digits: number) => ({
  percentiles: { field: "latency", hdr: { number_of_significant_value_digits: digits } },
});
const padded = (field: string, size = 500_000_000) => terms(field, size, { min_doc_count: 0 });
const anyOf = (should: object[]) => ({ body: { query: { bool: { should } } } });

function words(count: number, length: number): string[] {
  const dice = new Dice(length);
  return dice.several(count, () => dice.several(length, () => dice.below(36).toString(36)).join(""));
}

export const KINDS = {
  "an export": { data: "ordinary", least: 1000, most: 10_000, make: (size) => ({ body: { size, sort: ["n"] } }) },
  "hits of 120 kB": { data: "wordy", least: 100, most: 10_000, make: (size) => ({ body: { size } }) },
  "hits of 900 kB": { data: "large", least: 20, most: 1800, make: (size) => ({ body: { size } }) },
  "large hits without their source": {
    data: "large",
    least: 100,
    most: 1800,
    make: (size) => ({ body: { size, _source: false } }),
  },
  "a page that few large hits fill": {
    data: "large",
    least: 1,
    most: 60,
    make: (lt) => ({ body: { size: 10_000, query: { range: { n: { lt } } } } }),
  },
  "inner hits": {
    data: "nested",
    least: 10,
    most: 800,
    make: (size) => ({
      body: {
        size,
        _source: false,
        query: { nested: { path: "parts", query: { match_all: {} }, inner_hits: { size: 100 } } },
      },
    }),
  },
  "top_hits on one shard": {
    data: "grouped",
    least: 50,
    most: 5000,
    make: (size) => aggregating(terms("group", size), topHits(1)),
  },
  "top_hits of one field": {
    data: "grouped",
    least: 50,
    most: 2000,
    make: (size) => aggregating(terms("group", size), topHits(1, { _source: ["name"] })),
  },
  "top_hits in pages on ten shards": {
    data: "scattered",
    least: 10,
    most: 1000,
    make: (size) => aggregating(page(size), topHits(1)),
  },
  "top_hits in shared groups": {
    data: "shared",
    least: 30,
    most: 4000,
    make: (size) => aggregating(terms("group", size), topHits(3)),
  },
  "hdr on twelve shards": {
    data: "latencies",
    least: 20,
    most: 1000,
    make: (size) => aggregating(terms("route", size), hdr(3)),
  },
  "finer hdr": { data: "latencies", least: 2, most: 200, make: (size) => aggregating(terms("route", size), hdr(4)) },
  "fine cardinality": {
    data: "latencies",
    least: 100,
    most: 10_000,
    make: (size) =>
      aggregating(terms("user", size), { cardinality: { field: "latency", precision_threshold: 40_000 } }),
  },
  "a histogram under many terms": {
    data: "hosts",
    least: 1000,
    most: 30_000,
    make: (size) => aggregating(terms("host", size), every("1d")),
  },
  "buckets from many shards": {
    data: "fleet",
    least: 2,
    most: 50,
    make: (copies) => ({
      target: targetOf("fleet", copies),
      ...withMetrics(terms("host", 200), every("3h")),
    }),
  },
  "empty terms under empty terms": {
    data: "sparse",
    least: 2,
    most: 2000,
    make: (hosts) => ({
      body: {
        ...aggregating(padded("site"), padded("host", hosts), padded("metric")).body,
        query: { range: { n: { lt: 15 } } },
      },
    }),
  },
  wildcards: {
    data: "single",
    least: 20,
    most: 900,
    make: (length) => anyOf(words(1000, length).map((word) => ({ wildcard: { name: `*${word}*` } }))),
  },
  "wildcards in a query string": {
    data: "single",
    least: 30,
    most: 1000,
    make: (count) =>
      anyOf([
        {
          query_string: {
            query: words(count, 300)
              .map((word) => `name:*${word}*`)
              .join(" "),
          },
        },
      ]),
  },
  "regular expressions": {
    data: "single",
    least: 20,
    most: 900,
    make: (length) => anyOf(words(1000, 20).map((word) => ({ regexp: { name: `${word}.{${length}}` } }))),
  },
} satisfies Record<string, Kind>;

export type KindName = keyof typeof KINDS;

export function searchOfKind(name: KindName, scale: number): HeapSearch {
  const { data, make }: Kind = KINDS[name];
  return { target: targetOf(data), body: {}, ...make(scale) };
}

const withQuery = ({ target, body }: HeapSearch, query: object): HeapSearch => ({ target, body: { ...body, query } });

/** Each of these has run a node out of heap in the field. `atOnce` copies are sent together. */
export const KNOWN_KILLERS: (HeapSearch & { name: string; atOnce?: number })[] = [
  {
    name: "a histogram under 20,000 hosts",
    ...withQuery(searchOfKind("a histogram under many terms", 20_000), { range: { n: { lt: 20_000 } } }),
  },
  { name: "a histogram under 70,000 hosts", ...searchOfKind("a histogram under many terms", 70_000) },
  { name: "hdr for 1,000 routes on 12 shards", ...searchOfKind("hdr on twelve shards", 1000) },
  { name: "1,000 hits of 900 kB", ...searchOfKind("hits of 900 kB", 1000) },
  { name: "top_hits of 250 kB for 5,000 groups", ...searchOfKind("top_hits on one shard", 5000) },
  {
    name: "five pages of 250 MB at once",
    target: targetOf("grouped"),
    ...aggregating(page(1000), topHits(1)),
    atOnce: 5,
  },
  { name: "a page of 500 top_hits from 10 shards", ...searchOfKind("top_hits in pages on ten shards", 500) },
  { name: "1,000 wildcards of 400 characters", ...searchOfKind("wildcards", 400) },
  { name: "three levels of empty terms", ...searchOfKind("empty terms under empty terms", 500_000_000) },
];
