import { describe, expect, test } from "vitest";
import { explain } from "../../src/index.ts";

const first = async (body: object, options = {}) => (await explain(body, options)).searches[0];
const byTime = (params: object) => ({ a: { date_histogram: { field: "t", ...params } } });

describe("an interval that the engine refuses", () => {
  test.each([
    [{ fixed_interval: "1w" }, "fixed_interval takes", '"calendar_interval": "1w"'],
    [{ fixed_interval: "1min" }, "fixed_interval takes", '"fixed_interval": "1m"'],
    [{ fixed_interval: "2w" }, "fixed_interval takes", '"fixed_interval": "14d"'],
    [{ fixed_interval: "1.5h" }, "whole number", '"fixed_interval": "90m"'],
    [{ fixed_interval: "-5m" }, "above zero", '"fixed_interval": "5m"'],
    [{ calendar_interval: "5m" }, "calendar_interval takes", '"fixed_interval": "5m"'],
    [{ calendar_interval: "1d", fixed_interval: "2h" }, "both", 'only "fixed_interval": "2h"'],
    [{ interval: "month" }, "Elasticsearch 8", '"calendar_interval": "1M"'],
    [{}, "no interval", '"fixed_interval": "1h"'],
  ])("%j gets its cause and a spelling", async (params, cause, spelling) => {
    const report = await first({ aggs: byTime(params) });
    expect(report?.warnings[0]).toContain(cause);
    expect(report?.warnings[0]).toContain(`Write ${spelling}.`);
  });

  test.each(["enforce", "observe", "off"])("still passes in mode %s, and is named by its path", async (mode) => {
    const aggs = { top: { composite: { sources: [byTime({ fixed_interval: "1w" })] } } };
    expect(await first({ aggs }, { config: { defaults: { mode } } })).toMatchObject({
      action: "pass",
      warnings: [expect.stringContaining("The engine will refuse top > a: ")],
    });
  });
});

describe("a range that cannot be read", () => {
  const hourly = byTime({ fixed_interval: "1h" });
  const ends = { gte: "01/11/2026", lte: "02/11/2026" };
  const within = (range: object, aggs: object = hourly) => ({ query: { bool: { filter: { range } } }, aggs });
  const under = (parent: object) => ({ aggs: { top: { ...parent, aggs: hourly } } });

  test.each([
    [within({ t: ends }), "the range on its field without a format"],
    [within({ t: { gte: ends.gte, lte: "now" } }), "without a format"],
    [under({ filter: { range: { t: ends } } }), "without a format"],
    [under({ filters: { filters: { x: { range: { t: ends } } } } }), "without a format"],
    [under({ date_range: { field: "t", ranges: [{ from: ends.gte, to: ends.lte }] } }), "without a format"],
    [{ aggs: byTime({ fixed_interval: "1h", hard_bounds: { min: ends.gte, max: ends.lte } }) }, "its hard_bounds"],
    [within({ t: { gte: "1 Nov 2026", lte: "2 Nov 2026", format: "d MMM yyyy" } }), "with that format"],
    [within({ t: { gte: "now-2026weeks", lte: "now" } }), "date math"],
    [within({ n: { gte: 0, lte: "2026,5" } }, { a: { histogram: { field: "n", interval: 1 } } }), "plain numbers"],
    [within({ other: ends }), "a range with both ends"],
    [within({ t: { lte: "now" } }), "a range with both ends"],
  ])("%j names the cause, and no value", async (body, cause) => {
    const { error } = (await first(body)) ?? {};
    expect(error).toMatchObject({ id: "unbounded-buckets", reason: expect.stringContaining(cause) });
    expect(error?.reason).not.toMatch(/2026|MMM/);
  });
});
