import { expect, test } from "vitest";
import { judge, nest, terms } from "../support/searches.ts";

test.for([
  [{}, terms("a", 5000, { shard_size: 50_000 }), []],
  [{ maxSize: 1000 }, terms("a", 1000), []],
  [{ maxSize: 1000 }, terms("a", 5000), ["a: size 5000 -> 1000"]],
  [{ maxSize: 1000 }, { geohash_grid: {} }, ["a: size 10000 -> 1000"]],
  [{ maxSize: 1000 }, { composite: { size: 5000 } }, []],
  [{ maxSize: 1000 }, { ...terms("a", 5000), aggs: { top: { bucket_sort: {} } } }, []],
  [{ maxShardSize: 100 }, terms("a", 10, { shard_size: 50_000 }), ["a: shard_size 50000 -> 100"]],
  [{ maxShardSize: 100 }, terms("a", 500), ["a: shard_size 760 -> 500"]],
  [{ maxShardSize: 100 }, { sampler: { shard_size: 5000 } }, []],
  [{ maxSize: 50, maxShardSize: 60 }, terms("a", 500), ["a: size 500 -> 50, shard_size 760 -> 60"]],
])("%j on %j", ([sizes, aggregation, changes]) => {
  const decision = judge({ aggs: nest(aggregation) }, { defaults: { sizes } });
  expect(decision.changes).toEqual(changes.map((description) => ({ rule: "clamp-size", description })));
});
