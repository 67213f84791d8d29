import { expect, test } from "vitest";
import { bucketsIn, failsOnBuckets } from "../../engines/replies.ts";
import { Catalog } from "../../src/search/catalog.ts";
import { between, every, judge, lastDays, nest, terms } from "../support/searches.ts";
import { COUNTING_IDS, EVENTS_END, onEngines } from "../support/shared-engines.ts";

const catalog = new Catalog([{ name: "logs", otherNames: [], shards: 5, hidden: false, tiers: [] }]);
const padded = (buckets) => ({
  histogram: { field: "bytes", interval: 1e6, extended_bounds: { min: 0, max: (buckets - 1) * 1e6 } },
});
const fewBytes = { range: { bytes: { gte: 0, lte: 500 } } };

onEngines(COUNTING_IDS, (engine) => {
  const options = { engine: engine.id.replace("-", "@"), catalog };
  const run = (body) => engine.request("POST", "/events/_search", { size: 0, ...body });

  const spring = { min: "2026-03-27T00:00:00Z", max: "2026-04-08T00:00:00Z" };
  const none = between(spring.min, spring.min);
  const dates = (params, extended_bounds = spring) => ({
    date_histogram: { field: "@timestamp", extended_bounds, ...params },
  });
  test.for([
    [lastDays(7, EVENTS_END), nest(terms("host", "1e1"), every("1d"), terms("status", 4.9))],
    [lastDays(7, EVENTS_END), nest(every("1d", { offset: "+5h" }), every("1h"))],
    [undefined, nest({ filter: lastDays(2, EVENTS_END) }, every("30m"))],
    [
      undefined,
      nest(terms("status", 100, { include: ["200", "404"] }), {
        range: { field: "bytes", ranges: [{ to: 5 }, { from: 5 }] },
      }),
    ],
    [fewBytes, nest({ histogram: { field: "bytes", interval: 7, offset: 3 } })],
    [none, nest(dates({ fixed_interval: "90m", time_zone: "Europe/Berlin" }))],
    [none, nest(dates({ calendar_interval: "hour", time_zone: "Australia/Lord_Howe" }))],
    [none, nest(dates({ calendar_interval: "1w" }))],
    [none, nest(dates({ calendar_interval: "1d", offset: "-7h", time_zone: "-03:30" }))],
    [none, nest(dates({ calendar_interval: "month", format: "yyyy/MM" }, { min: "2024/01", max: "2026/01||+5M" }))],
    [none, nest(dates({ fixed_interval: "1d" }), dates({ fixed_interval: "12h" }))],
  ])("the bounds hold the response, closely: %#", async ([query, aggs]) => {
    const { least, response } = judge({ query, aggs }, options).estimate;
    const real = bucketsIn((await run({ query, aggs })).body.aggregations);
    expect(real).toBeGreaterThanOrEqual(Math.max(1, least));
    expect(response).toBeGreaterThanOrEqual(real);
    expect(response).toBeLessThanOrEqual(real * 1.2 + 2);
  });

  test.for([
    ["empty buckets", (buckets) => nest(padded(buckets))],
    [
      "significant terms",
      (buckets) => nest({ significant_terms: { field: "host", size: 5, min_doc_count: 1 } }, padded(buckets)),
    ],
    ["the children of terms that lose", (buckets) => nest(terms("user", 10), padded(buckets))],
    [
      "terms ordered by a metric",
      (buckets) => ({
        a: {
          ...terms("user", 10, { order: { most: "desc" } }),
          aggs: { most: { max: { field: "bytes" } }, b: padded(buckets) },
        },
      }),
    ],
  ])("the largest search that passes runs, and a fifth more fails: %s", async ([, aggsWith]) => {
    const bodyWith = (buckets) => ({ query: fewBytes, aggs: aggsWith(buckets) });
    let [passing, failing] = [1, 70_000];
    while (failing - passing > 1) {
      const middle = (passing + failing) >> 1;
      if (judge(bodyWith(middle), options).action === "pass") passing = middle;
      else failing = middle;
    }
    expect((await run(bodyWith(passing))).body._shards).toMatchObject({ failed: 0 });
    expect(failsOnBuckets(await run(bodyWith(Math.ceil(passing * 1.2))))).toBe(true);
  });
});
