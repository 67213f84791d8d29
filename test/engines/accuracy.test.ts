import { expect, onTestFinished, test } from "vitest";
import { startGuard } from "../../engines/guard.ts";
import { startEngine } from "../../engines/index.ts";
import { compareOn, LIMIT } from "../../load-tests/accuracy/comparison.ts";
import { MAX_INT, terms } from "../support/searches.ts";
import { onEngines } from "../support/shared-engines.ts";

onEngines(["elasticsearch-8.19", "opensearch-2.19"], ({ id }) => {
  test("a small accuracy run misses nothing, and seldom changes a small search", async () => {
    const engine = await startEngine(id);
    onTestFinished(() => engine.stop());
    const outcomes = [];
    for await (const outcome of compareOn(engine, 80, 3)) outcomes.push(outcome);

    expect(outcomes.filter(({ direct }) => direct === "over")).toHaveLength(20);
    expect(outcomes.filter(({ isMissed }) => isMissed)).toEqual([]);
    expect(outcomes.filter(({ direct, isChanged }) => direct === "small" && isChanged).length).toBeLessThanOrEqual(2);

    // The winner is small, and a term that loses to it is far over the limit.
    const skus = { nested: { path: "items" }, aggs: { sku: terms("items.sku", 5) } };
    const aggs = { rank: { cardinality: { field: "status" } }, users: { ...terms("user", MAX_INT), aggs: { skus } } };
    const search = { size: 0, aggs: { rack: { ...terms("rack", 1, { order: { rank: "desc" } }), aggs } } };
    const guard = await startGuard({ upstream: { urls: [engine.url] }, defaults: { buckets: { max: LIMIT } } });
    onTestFinished(guard.close);
    expect((await guard.request("POST", "/sample-*/_search", search)).headers["x-bucketguard-action"]).not.toBe("pass");
  });
});
