import { expect, test } from "vitest";
import { Dice } from "../../load-tests/accuracy/dice.ts";
import { factsOf } from "../../src/estimate/facts.ts";
import { readTree } from "../../src/estimate/tree/tree.ts";
import { heapSizeOf } from "../../src/split/heap-size.ts";
import { Unsplittable } from "../../src/split/job.ts";
import { joinedAggregations } from "../../src/split/join.ts";
import { firstRequest, laterRequest } from "../../src/split/request.ts";
import { situation } from "../support/searches.ts";
import { referenceAnswer } from "./reference.ts";

const documentsOf = (dice) =>
  dice.several(40 + dice.below(120), () => ({
    user: `u${dice.skewed(60)}`,
    tags: dice.several(dice.below(3), () => `t${dice.below(25)}`),
    status: dice.maybe(0.9, () => 200 + dice.below(4)),
    bytes: dice.several(dice.pick(0, 1, 1, 1, 2), () => dice.below(200) - 20),
  }));

const queryOf = (dice) =>
  dice.pick({ range: { bytes: { gte: dice.below(60) } } }, { terms: { status: [200, 201, 203] } });

function aggsOf(dice, depth) {
  const definitions = dice.several(dice.pick(1, 1, 2), (position) => {
    const below = { total: { sum: { field: "bytes" } }, ...(depth > 1 && position === 0 && aggsOf(dice, depth - 1)) };
    const pipelines = dice.pick(
      {},
      {},
      {
        keep: {
          bucket_selector: {
            buckets_path: { n: "_count" },
            script: { source: "params.n > params.least", params: { least: dice.below(4) } },
          },
        },
      },
      {
        top: {
          bucket_sort: {
            sort: [{ _count: "desc" }, { _key: dice.pick("asc", "desc") }],
            from: dice.below(3),
            size: dice.skewed(20),
          },
        },
      },
    );
    const order = dice.pick(undefined, { _key: "desc" }, { _count: "asc" }, { total: "desc" });
    const bounds = dice.maybe(0.3, () => ({ min: -50, max: 250 }));
    return dice.pick(
      ...Array(3).fill({
        terms: { field: dice.pick("user", "tags", "status"), size: dice.pick(3, 20, 1000), order },
        aggs: { ...below, ...pipelines },
      }),
      {
        histogram: {
          field: "bytes",
          interval: dice.pick(5, 10, 50),
          min_doc_count: dice.pick(0, 1),
          extended_bounds: bounds,
        },
        aggs: { ...below, ...pipelines },
      },
      { filters: { filters: dice.several(2, () => queryOf(dice)) }, aggs: below },
      { filter: queryOf(dice), aggs: below },
    );
  });
  return Object.fromEntries(definitions.map((definition, position) => [`a${position}`, definition]));
}

/** Undefined where the pieces show that it cannot be joined. `held` is what was received and never dropped. */
function inPieces(body, documents, pieceBuckets, mostBuckets, answerBuckets = Infinity) {
  const { search, context } = situation(body);
  const plan = {
    tree: readTree(search, context.now),
    facts: factsOf(search, context.cluster),
    pieceBuckets,
    mostBuckets,
    answerBuckets,
    pieceMemory: Infinity,
  };
  const run = { pieces: 0, held: 0, mostHeld: 0 };
  const steps = joinedAggregations(plan, (dropped) => {
    for (const bucket of dropped) run.held -= heapSizeOf(bucket);
  });
  try {
    let step = steps.next();
    while (!step.done) {
      const reply = referenceAnswer(
        (run.pieces++ === 0 ? firstRequest : laterRequest)(search, step.value).body,
        documents,
        mostBuckets,
      );
      run.held += heapSizeOf(reply);
      run.mostHeld = Math.max(run.mostHeld, run.held);
      step = steps.next(reply);
    }
    return { ...run, answer: step.value };
  } catch (error) {
    if (error instanceof Unsplittable) return undefined;
    throw error;
  }
}

test.for([1, 2, 3, 4])(
  "any division into pieces joins to the whole answer, and all of it is counted as held: seed %i",
  (seed) => {
    const dice = new Dice(seed);
    let divided = 0;
    for (let round = 0; round < 60; round++) {
      const [documents, body] = [
        documentsOf(dice),
        { query: dice.maybe(0.5, () => queryOf(dice)), aggs: aggsOf(dice, dice.pick(1, 2, 2, 3)) },
      ];
      const pieceBuckets = 4 + dice.skewed(60);
      const joined = inPieces(body, documents, pieceBuckets, 12 + pieceBuckets * dice.pick(2, 4, 8));
      if (!joined) continue;
      if (joined.pieces > 2) divided++;
      expect(joined.answer, JSON.stringify(body)).toEqual(referenceAnswer(body, documents));
      // The lists that join the pieces' buckets are the guard's own, and small.
      expect(joined.held, JSON.stringify(body)).toBeGreaterThan(0.8 * heapSizeOf(joined.answer) - 200);
    }
    expect(divided).toBeGreaterThan(35);
  },
);

const USERS = Array.from({ length: 2000 }, (_, n) => ({ user: `u${n}`, site: `s${n % 2}`, bytes: n % 97 }));

test("what a bucket_sort lets go of is no longer held", () => {
  const hours = { histogram: { field: "bytes", interval: 10, extended_bounds: { min: 0, max: 99 } } };
  const sorted = (size) => ({
    aggs: {
      a: {
        terms: { field: "user", size: 5000 },
        aggs: { hours, top: { bucket_sort: { sort: [{ _key: "asc" }], from: 0, size } } },
      },
    },
  });
  const users = USERS.slice(0, 500);
  const [few, all] = [inPieces(sorted(10), users, 250, 600), inPieces(sorted(500), users, 250, 600)];
  expect(all.mostHeld).toBeGreaterThan(heapSizeOf(all.answer));
  expect(few.mostHeld).toBeLessThan(all.mostHeld / 3);
});

test("a small answer is joined although a selector below the root hides far more buckets", () => {
  const keep = {
    bucket_selector: {
      buckets_path: { n: "_count" },
      script: { source: "params.n > params.least", params: { least: 1 } },
    },
  };
  const body = {
    aggs: {
      sites: { terms: { field: "site" }, aggs: { users: { terms: { field: "user", size: 10_000 }, aggs: { keep } } } },
    },
  };
  const documents = [...USERS, ...USERS.slice(0, 16)];
  expect(inPieces(body, documents, 100, 400, 50).answer).toEqual(referenceAnswer(body, documents));
});
