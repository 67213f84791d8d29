import { DAY, MINUTE } from "../../src/search/units.ts";

export interface Scenario {
  name: string;
  path: string;
  type: string;
  /** No two bodies in a row are alike. */
  body(serial: number): string;
  /** What the guard must answer, or the figures would be of something else. */
  action: "pass" | "rewrite" | "reject" | undefined;
}

const START = Date.now();
const iso = (time: number): string => new Date(time).toISOString();

/** As Kibana sends a panel's search: about 1 kB, the median of the recorded ones. */
function panel(
  serial: number,
  width: number,
  aggs: (min: number, max: number) => object,
  host = serial % 1000,
): string {
  const [min, max] = [START + (serial % 30_000) - width, START + (serial % 30_000)];
  const dates = ["@timestamp", "event.created", "event.ingested", "event.start", "event.end"];
  const filter = [
    { bool: { should: [{ match: { "data_stream.dataset": "nginx.access" } }], minimum_should_match: 1 } },
    { match_phrase: { "host.name": `web-${host}` } },
    { range: { "@timestamp": { format: "strict_date_optional_time", gte: iso(min), lte: iso(max) } } },
  ];
  return JSON.stringify({
    aggs: aggs(min, max),
    size: 0,
    fields: dates.map((field) => ({ field, format: "date_time" })),
    script_fields: {},
    stored_fields: ["*"],
    runtime_mappings: {},
    _source: { excludes: [] },
    query: { bool: { must: [], filter, should: [], must_not: [] } },
  });
}

const byStatus = (size: number) => ({
  by_status: { terms: { field: "http.response.status_code", order: { _count: "desc" }, size } },
});
const overTime = (more: object, aggs: object) => ({
  over_time: { date_histogram: { field: "@timestamp", time_zone: "Europe/Berlin", ...more }, aggs },
});
const everySecond = (aggs: object) => (min: number, max: number) =>
  overTime({ fixed_interval: "1s", extended_bounds: { min, max } }, aggs);

const passing = (serial: number): string =>
  panel(serial, 15 * MINUTE, () => overTime({ fixed_interval: "30s", min_doc_count: 1 }, byStatus(5)));
const capped = (serial: number): string => panel(serial, 30 * DAY, everySecond({ bytes: { sum: { field: "bytes" } } }));
const lines = (count: number, pair: (position: number) => string): string =>
  Array.from({ length: count }, (_, position) => `${pair(position)}\n`).join("");

const search = { path: "/logs-*/_search", type: "application/json" };

export const SCENARIOS: readonly Scenario[] = [
  { name: "passing", ...search, action: "pass", body: passing },
  {
    name: "measured",
    ...search,
    action: "pass",
    body: (serial) => panel(serial, 15 * MINUTE, () => byStatus(1_000_000), serial % 20),
  },
  {
    name: "capped",
    ...search,
    action: "rewrite",
    body: capped,
  },
  {
    name: "rejected",
    ...search,
    action: "reject",
    body: (serial) => panel(serial, 30 * DAY, everySecond({ change: { derivative: { buckets_path: "_count" } } })),
  },
  {
    name: "msearch",
    path: "/_msearch",
    type: "application/x-ndjson",
    action: "pass",
    body: (serial) => lines(20, (item) => `{"index":"logs-*"}\n${passing(serial * 20 + item)}`),
  },
  {
    name: "bulk",
    path: "/logs/_bulk",
    type: "application/x-ndjson",
    action: undefined,
    body: (serial) =>
      lines(200, (line) => `{"create":{}}\n{"serial":${serial},"line":${line},"message":"${"x".repeat(250)}"}`),
  },
];
