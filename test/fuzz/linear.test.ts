import { expect, test } from "vitest";
import { recordedSearches } from "../../engines/corpus.ts";
import { Dice } from "../../load-tests/accuracy/dice.ts";
import { makeSearch } from "../../load-tests/accuracy/searches.ts";
import { decide, worstCaseOf } from "../../src/decide/decide.ts";
import { answered } from "../support/probes.ts";
import { every, lastDays, situation, terms } from "../support/searches.ts";

const ranked = { ...terms("user", 5000, { order: { m: "desc" } }), aggs: { m: { cardinality: { field: "ip" } } } };
const KNOWN_TO_BE_SLOW = [
  { a: every("1s") },
  { a: ranked },
  { a: { ...terms("host", 50), aggs: { b: every("1m") } } },
].map((aggs) => ({ query: lastDays(365), aggs }));

const inflated = (search) =>
  JSON.parse(
    JSON.stringify(search)
      .replace(/"size":[1-9]\d*/g, '"size":90000')
      .replace(/"fixed_interval":"\w+"/g, '"fixed_interval":"1s"'),
  );
const copies = (count, make) => Array.from({ length: count }, (_, n) => make(n));

/** Each makes a search about `times` as large. */
const GROWTH = {
  wider: ({ aggs, ...rest }, times) => ({
    ...rest,
    aggs: Object.fromEntries(copies(20 * times, (n) => [`n${n}`, { filter: {}, aggs }])),
  }),
  deeper({ aggs, ...rest }, times) {
    const [{ aggs: _, aggregations: __, ...level }] = Object.values(aggs);
    return {
      ...rest,
      aggs: copies(5 * times, () => level).reduce((below, own) => ({ n: { ...own, aggs: below } }), aggs),
    };
  },
  "more clauses": ({ query = {}, ...rest }, times) => ({
    ...rest,
    query: { bool: { should: copies(50 * times, () => query) } },
  }),
};

/** The least of a few runs, in CPU time, which other processes do not add to. */
function costOf(body, options) {
  const text = JSON.stringify(body);
  const times = copies(3, () => {
    const before = process.cpuUsage();
    const { search, context } = situation(text, options);
    worstCaseOf(answered(decide(search, context), { distinct: 3000, documents: 400_000 }).result);
    const { user, system } = process.cpuUsage(before);
    return (user + system) / 1000;
  });
  return Math.min(...times);
}

const dice = new Dice(1);
const recorded = recordedSearches
  .map((text) => JSON.parse(text))
  .filter(({ aggs }) => Object.keys(aggs ?? {}).length > 0);
const seeds = [
  ...KNOWN_TO_BE_SLOW,
  ...copies(4, () => makeSearch(dice, "opensearch-2.19", true)),
  ...(recorded.length > 0 ? copies(3, () => dice.pick(...recorded)) : []),
];

test.for(Object.keys(GROWTH))(
  "the time of a decision is linear in the search's size: %s",
  { timeout: 120_000 },
  (growth) => {
    for (const [position, seed] of seeds.entries()) {
      const options = {
        engine: dice.pick("elasticsearch@8.19", "opensearch@2.19"),
        defaults: { buckets: { onExcess: dice.pick("cap", "reject") }, tiers: { exclude: ["data_frozen"] } },
      };
      const [small, large] = [2, 16].map((times) => costOf(GROWTH[growth](inflated(seed), times), options));
      // Eight times the size would take 64 times as long if the time were quadratic.
      expect(large, `search ${position}`).toBeLessThan(24 * small + 30);
    }
  },
);
