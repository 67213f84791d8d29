import { expect, onTestFinished, test } from "vitest";
import { startGuard } from "../../engines/guard.ts";
import { requestOk } from "../../engines/http.ts";
import { startEngine } from "../../engines/index.ts";
import { compareOn } from "../../load-tests/accuracy/comparison.ts";
import { loadSample } from "../../load-tests/accuracy/data.ts";
import { isChanged, LIMIT, lineOf } from "../../load-tests/accuracy/outcome.ts";
import { ROWS, type Row } from "../../load-tests/accuracy/rows.ts";
import { MAX_INT, terms } from "../support/searches.ts";
import { onEngines } from "../support/shared-engines.ts";

const SEARCHES = 50;
const TARGETS = ROWS.filter(({ role }) => role === "fault");

/** A guard that is off and one that refuses nearly all: the comparison must see no change, and many. */
const CONTROLS: Row[] = [
  { label: "changed", among: ["within", "malformed"], counts: isChanged, defaults: { mode: "off" } },
  { label: "changed", among: ["within"], counts: isChanged, defaults: { buckets: { max: 1, onExcess: "reject" } } },
];

// It counts dropped candidates too, which makes it the harder one to get right.
onEngines(["opensearch-2.19"], ({ id }) => {
  test("a small accuracy run meets its targets", { timeout: 360_000 }, async () => {
    const engine = await startEngine(id);
    onTestFinished(() => engine.stop());
    await loadSample(engine);
    const rows = [...CONTROLS, ...TARGETS];
    const [idling, strict, ...targets] = await compareOn(engine, { rows, count: SEARCHES, seed: 3 });

    expect(idling?.counted.map(lineOf)).toEqual([]);
    expect(strict?.counted.length).toBeGreaterThan(SEARCHES / 4);
    expect(SEARCHES - Number(idling?.among), "searches over the limit").toBeGreaterThan(SEARCHES / 6);
    for (const { row, among, counted } of targets) {
      expect(among, row.label).toBeGreaterThan(0);
      expect.soft(counted.map(lineOf), row.label).toEqual([]);
    }

    // The winner is small, and a term that loses to it is far over the limit.
    const skus = { nested: { path: "items" }, aggs: { sku: terms("items.sku", 5) } };
    const aggs = { rank: { cardinality: { field: "status" } }, users: { ...terms("user", MAX_INT), aggs: { skus } } };
    const search = { size: 0, aggs: { rack: { ...terms("rack", 1, { order: { rank: "desc" } }), aggs } } };
    const guard = await startGuard({ upstream: { urls: [engine.url] }, defaults: { buckets: { max: LIMIT } } });
    onTestFinished(guard.close);
    const direct = await requestOk(engine, "POST", "/sample-*/_search", search);
    expect((await guard.request("POST", "/sample-*/_search", search)).body.aggregations).toEqual(direct.aggregations);
  });
});
