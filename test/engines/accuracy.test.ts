import { expect, onTestFinished, test } from "vitest";
import { runTrial } from "../../load-tests/accuracy/trial.ts";
import { startEngine } from "../support/engines/index.ts";
import { onEngines } from "../support/shared-engines.ts";

onEngines(["elasticsearch-8.19", "opensearch-2.19"], ({ id }) => {
  test("a small accuracy run misses nothing, and seldom changes a small search", async () => {
    const engine = await startEngine(id);
    onTestFinished(() => engine.stop());
    const outcomes = [];
    for await (const outcome of runTrial(engine, 80, 3)) outcomes.push(outcome);

    expect(outcomes.filter(({ direct }) => direct === "over")).toHaveLength(20);
    expect(outcomes.filter(({ isMissed }) => isMissed)).toEqual([]);
    expect(outcomes.filter(({ direct, isChanged }) => direct === "small" && isChanged).length).toBeLessThanOrEqual(2);
  });
});
