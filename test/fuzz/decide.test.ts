import fc from "fast-check";
import { expect, test } from "vitest";
import { decide, worstCaseOf } from "../../src/decide/decide.ts";
import { estimate } from "../../src/estimate/estimate.ts";
import { TYPES } from "../../src/estimate/tree/types.ts";
import { rejection } from "../../src/guards/rules.ts";
import { unanswered } from "../../src/measure/probe.ts";
import { cap } from "../../src/rewriters/cap.ts";
import { clampSize } from "../../src/rewriters/clamp-size.ts";
import { revised, UNCHANGED } from "../../src/rewriters/draft.ts";
import { GuardError } from "../../src/search/errors.ts";
import { judge, MAX_INT, situation } from "../support/searches.ts";

const PARAMETERS =
  `size shard_size interval fixed_interval calendar_interval minimum_interval buckets offset time_zone format
  min_doc_count extended_bounds hard_bounds include exclude order precision precision_threshold compression tdigest hdr
  ranges filters terms sources script missing prefix_length buckets_path collect_mode other_bucket bounds`.split(/\s+/);
const INNER_KEYS =
  "min max from to num_partitions compression number_of_significant_value_digits predict terms a".split(" ");

const scalars = fc.oneof(
  fc.constantFrom(0, -1, 1, 0.5, 7, 5000, 1e-300, 1e308, -1e308, MAX_INT, 2 ** 63, null, true),
  fc.constantFrom("", "NaN", "Infinity", "1e999", "-1e999", "0s", "-1d", "1ms", "1nanos", "1M", "month", "constructor"),
  fc.constantFrom("now", "now-99999y", "2026-01-01", `${"9".repeat(400)}d`, "Europe/Berlin", "a", "a>b", "__proto__"),
);
const { junk } = fc.letrec((tie) => ({
  junk: fc.oneof(
    { maxDepth: 2 },
    { arbitrary: scalars, weight: 4 },
    { arbitrary: fc.record({ min: scalars, max: scalars }), weight: 1 },
    { arbitrary: fc.array(tie("junk"), { maxLength: 3 }), weight: 1 },
    { arbitrary: fc.dictionary(fc.constantFrom(...INNER_KEYS), tie("junk"), { maxKeys: 3 }), weight: 1 },
  ),
}));

const types = fc.oneof(
  fc.constantFrom(...TYPES.keys()),
  fc.constantFrom("terms", "histogram", "date_histogram", "auto_date_histogram"),
);
const SOUND = { field: "t", size: 5000, interval: 1, fixed_interval: "1s" };
const parameters = fc
  .tuple(fc.boolean(), fc.dictionary(fc.constantFrom(...PARAMETERS), junk, { maxKeys: 12, size: "max" }))
  .map(([isSound, given]) => ({ field: "t", ...(isSound && SOUND), ...given }));

function aggregations(depth: number): fc.Arbitrary<unknown> {
  const one = fc
    .tuple(
      types,
      fc.oneof({ arbitrary: parameters, weight: 9 }, { arbitrary: junk, weight: 1 }),
      depth > 0 ? aggregations(depth - 1) : junk,
    )
    .map(([type, given, aggs]) => ({ [type]: given, aggs }));
  return fc.dictionary(fc.constantFrom("a", "b", "__proto__"), one, { minKeys: 1, maxKeys: 2 });
}

const ranges = fc.record({ gte: scalars, lte: scalars }).map((t) => ({ range: { t } }));
const bodies = fc.record(
  { query: fc.oneof(ranges, junk), aggs: aggregations(2), sort: junk, knn: junk },
  { requiredKeys: ["aggs"] },
);
const situations = fc.record({
  engine: fc.constantFrom("elasticsearch@8.19", "elasticsearch@7.6", "opensearch@2.19"),
  defaults: fc.constantFrom(
    {},
    { buckets: { max: 100, shrinkPages: true }, memory: { max: "1mb" } },
    {
      sizes: { maxSize: 50, maxShardSize: 60 },
      tiers: { exclude: ["data_frozen"] },
      lookback: { field: "t", max: "1d" },
    },
  ),
});

test("junk in any parameter gets a decision with real numbers in it, or a GuardError", () => {
  fc.assert(
    fc.property(bodies, situations, (body, options) => {
      let decision: ReturnType<typeof judge>;
      try {
        decision = judge(body, options);
      } catch (error) {
        return void expect(error).toBeInstanceOf(GuardError);
      }
      const { least: atLeast, cost: atMost } = decision.estimate;
      expect(atLeast).toBeGreaterThanOrEqual(0);
      expect(atMost).toBeGreaterThanOrEqual(atLeast);
      const told =
        decision.action === "reject"
          ? [decision.error.message]
          : decision.changes.map(({ description }) => description);
      expect(told.join()).not.toMatch(/NaN|undefined/);
      if (decision.action === "rewrite") expect(decision.after.cost).toBeLessThan(Infinity);
    }),
    { seed: 1, numRuns: 1500, endOnFailure: true },
  );
});

/** Zones are Luxon's own objects, which keep caches. */
function frozen(value) {
  if (typeof value !== "object" || value === null || Object.isFrozen(value) || "isUniversal" in value) return value;
  if (value instanceof Map || value instanceof Set) {
    const refuse = () => {
      throw new TypeError("A frozen collection was changed.");
    };
    Object.assign(value, { set: refuse, add: refuse, delete: refuse, clear: refuse });
    for (const inner of value.values()) frozen(inner);
  }
  for (const inner of Object.values(Object.freeze(value))) frozen(inner);
  return value;
}

test("deciding changes nothing that it is given, and neither does any step", () => {
  let capped = 0;
  fc.assert(
    fc.property(bodies, situations, (body, options) => {
      const { search, context } = frozen(situation(body, options));
      const { policy } = context;
      const {
        subject: { tree },
        evidence,
      } = frozen(worstCaseOf(unanswered(decide(search, context))).inputs);
      const clamped = frozen(revised(tree, UNCHANGED, "clamp-size", clampSize(tree, policy)));
      if (!evidence.finding) return;
      const draft = frozen(cap(tree, evidence.facts, clamped, policy));
      if (draft !== clamped) capped++;
      rejection(evidence.finding);
      expect(estimate(tree, evidence.facts, clamped.shapes)).toEqual(evidence.estimate);
    }),
    { seed: 2, numRuns: 600, endOnFailure: true },
  );
  expect(capped).toBeGreaterThan(50);
});
