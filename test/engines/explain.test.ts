import { expect, test } from "vitest";
import { explain } from "../../src/index.ts";
import { ENGINE_IDS, onEngines } from "../support/shared-engines.ts";

const TIME = "@timestamp";
const query = { match_none: {} };

const DATE_VALUES = [
  ..."1s 1m 5m 90m 1h 1H 1d 1D 7d 1w 2w 1W 1M 3M 1q 1y 1min 30sec 1.5h 0.5d hour day week Month 500ms".split(" "),
  ...["0", "0s", "-1", "-5m", "500micros", "2000micros", "5 m", " 5m", "+5m", "2 weeks", "auto", "", "60000"],
  ...[60_000, 0, -1, 1.5, null, true, ["1h"]],
];
const DATE_INTERVALS = [
  {},
  ...["fixed_interval", "calendar_interval", "interval"].flatMap((key) =>
    DATE_VALUES.map((value) => ({ [key]: value })),
  ),
  { fixed_interval: "1h", calendar_interval: "1h" },
  { calendar_interval: "1w", fixed_interval: "1w" },
  { fixed_interval: "1h", calendar_interval: null },
  { interval: "1h", fixed_interval: "1h" },
  { calendar_interval: "1d", interval: "1d" },
];
const NUMBER_INTERVALS = [
  {},
  ...[10, 0.5, "10", "1e3", 0, "0", -5, "1h", "", null, true].map((interval) => ({ interval })),
  { fixed_interval: "1h" },
  { interval: 10, calendar_interval: "1d" },
];

const alone = (aggregation: object) => aggregation;
const asSource = (source: object) => ({ composite: { sources: [{ b: source }] } });

onEngines(ENGINE_IDS, (engine) => {
  const config = { upstream: { engine: engine.id.replace("-", "@") } };

  async function judged(body: object) {
    const [report] = (await explain(body, { config })).searches;
    const { status } = await engine.request("POST", "/events/_search", body);
    return { report, isRefused: status >= 400 };
  }

  test.each([
    ["date_histogram", "alone", TIME, DATE_INTERVALS, alone],
    ["date_histogram", "in a composite", TIME, DATE_INTERVALS, asSource],
    ["histogram", "alone", "bytes", NUMBER_INTERVALS, alone],
    ["histogram", "in a composite", "bytes", NUMBER_INTERVALS, asSource],
  ])("a %s %s gets a warning if it is refused, and a spelling that works", async (type, _, field, intervals, place) => {
    const bodyWith = (interval: object) => ({ size: 0, query, aggs: { a: place({ [type]: { field, ...interval } }) } });
    const warningOf = (report) => report.warnings.find((line) => line.includes("will refuse"));
    for (const interval of intervals) {
      const { report, isRefused } = await judged(bodyWith(interval));
      const warning = warningOf(report);
      expect.soft(warning !== undefined, JSON.stringify(interval)).toBe(isRefused);
      if (!warning) continue;
      const mended = await judged(bodyWith(JSON.parse(`{${/Write (?:only )?(.*)\.$/.exec(warning)?.[1]}}`)));
      expect.soft([mended.isRefused, warningOf(mended.report)], warning).toEqual([false, undefined]);
    }
  });

  test.each([
    { gte: "01/11/2026", lte: "02/11/2026", format: "dd/MM/yyyy" },
    { gte: "2026-11-01", lte: "2026-11-02" },
    { gte: "2026-11-01", lte: "2026-11-02", format: "yyyy-MM-dd" },
  ])("the advice for a date that cannot be read works: %j", async (range) => {
    const aggs = { a: { date_histogram: { field: TIME, fixed_interval: "1h" } } };
    expect(await judged({ size: 0, query: { range: { [TIME]: range } }, aggs })).toMatchObject({
      report: { action: "pass", undecided: false },
      isRefused: false,
    });
  });
});
