import { expect, test } from "vitest";
import { every, judge, lastDays, nest, terms } from "../support/searches.ts";

const options = { engine: "elasticsearch@7.17", defaults: { buckets: { onExcess: "reject" } } };
const perHost = (per_second) => ({ per_host: { ...terms("host", 10), aggs: { per_second } } });

test.for([
  [
    { query: lastDays(30), aggs: perHost(every("1s")) },
    '[bucketguard:too-many-buckets] per_host > per_second would build up to 25,920,020 buckets; policy "default" allows 65,536. Use an interval of 10m or more, or a range under 109m.',
  ],
  [
    { aggs: nest(terms("user", 100_000), terms("status", 5)) },
    '[bucketguard:too-many-buckets] a > b would build up to 600,000 buckets; policy "default" allows 65,536. Give a a size of 10922 or less. Or have it answered whole, in pieces, with buckets.onExcess: split.',
  ],
  [
    { aggs: nest(terms("user", 10, { shard_size: 1e6 })) },
    '[bucketguard:too-many-shard-buckets] a would build up to 1,000,000 buckets on a shard; policy "default" allows 655,360 (buckets.maxPerShard). Give a a shard_size of 655360 or less.',
  ],
  [
    { aggs: nest(terms("host", 5), every("30s"), terms("status", 5)) },
    '[bucketguard:unbounded-buckets] a > b could build any number of buckets; policy "default" allows 65,536. Give the query a range with both ends on its field, or set hard_bounds.',
  ],
])("names the culprit and the way out: %#", ([body, message]) => {
  expect(judge(body, options).error.message).toBe(message);
});

test("the advice is right", () => {
  expect(judge({ query: lastDays(30), aggs: perHost(every("10m")) }, options).action).toBe("pass");
  expect(judge({ query: lastDays(109 / 1440), aggs: perHost(every("1s")) }, options).action).toBe("pass");
  expect(judge({ query: lastDays(110 / 1440), aggs: perHost(every("1s")) }, options).action).toBe("reject");
});

test("has the engine's shape, with no failed_shards", () => {
  const cause = { type: "too_many_buckets_exception", reason: expect.any(String), max_buckets: 65_536 };
  expect(judge({ aggs: nest(terms("a", 1e6)) }, options).error.toJSON()).toEqual({
    error: { root_cause: [cause], ...cause },
    status: 400,
  });
});
