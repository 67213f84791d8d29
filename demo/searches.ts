export interface DemoSearch {
  title: string;
  index: string;
  body: object;
  /** It goes through a guard with `onExcess: split`. */
  isSplit?: true;
  headers?: Record<string, string>;
}

const last30Days = { range: { "@timestamp": { gte: "now-30d", lte: "now" } } };
const terms = (field: string, size: number, aggs?: object) => ({ terms: { field, size }, aggs });
const overTime = (interval: string) => ({ date_histogram: { field: "@timestamp", fixed_interval: interval } });
const NO_LIMIT = 2 ** 31 - 1;

const ORDINARY: DemoSearch = {
  title: "Ordinary: the top ten hosts, day by day",
  index: "events",
  body: { size: 0, query: last30Days, aggs: { per_host: terms("host", 10, { per_day: overTime("1d") }) } },
};

export const TOO_LARGE: DemoSearch = {
  title: "Too large: 200 hosts, minute by minute, for 30 days",
  index: "events",
  body: { size: 0, query: last30Days, aggs: { per_host: terms("host", 200, { per_minute: overTime("1m") }) } },
};

const IN_PIECES: DemoSearch = {
  title: "Refused by the engine, answered whole with --on-excess split: every user by status",
  index: "events",
  body: { size: 0, aggs: { per_user: terms("user", 100_000, { per_status: terms("status", 5) }) } },
  isSplit: true,
};

const PANEL: DemoSearch = {
  title: "A Grafana panel, which would show no Warning, so it is answered whole: 200 hosts, hour by hour",
  index: "events",
  body: { size: 0, query: last30Days, aggs: { 1: terms("host", 200, { 2: overTime("1h") }) } },
  headers: { "user-agent": "Grafana/12.1.0", "x-dashboard-uid": "fleet", "x-panel-id": "4" },
};

const HOPELESS: DemoSearch = {
  title: "Hopeless: an average over every user, which a cap would falsify",
  index: "events",
  body: {
    size: 0,
    aggs: {
      per_user: terms("user", 100_000, { per_status: terms("status", 5) }),
      events_per_user: { avg_bucket: { buckets_path: "per_user>_count" } },
    },
  },
};

const FROZEN: DemoSearch = {
  title: "Reads the frozen tier: a monitoring search with no time range",
  index: ".monitoring-es-*",
  body: { size: 0, aggs: { per_host: terms("host", 1000, { per_status: terms("status", 5) }) } },
};

const ONLY_LOOKS_BIG: DemoSearch = {
  title: `Only looks big: host > service > rack, each of size ${NO_LIMIT}`,
  index: "events",
  body: {
    size: 0,
    aggs: {
      per_host: terms("host", NO_LIMIT, {
        per_service: terms("service", NO_LIMIT, { per_rack: terms("rack", NO_LIMIT) }),
      }),
    },
  },
};

export const SEARCHES = [ORDINARY, TOO_LARGE, IN_PIECES, PANEL, HOPELESS, FROZEN, ONLY_LOOKS_BIG];
