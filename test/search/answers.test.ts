import fc from "fast-check";
import { expect, test } from "vitest";
import { answerCutter, bucketCounter } from "../../src/search/answers.ts";

const inParts = (text, size) => {
  const bytes = Buffer.from(text);
  return Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) => bytes.subarray(at * size, (at + 1) * size));
};

test("an _msearch reply is cut into its answers, wherever its parts end", () => {
  const answers = fc.array(fc.dictionary(fc.constantFrom("responses", 'a"\\', "]}"), fc.jsonValue({ maxDepth: 2 })));
  fc.assert(
    fc.property(answers, fc.integer({ min: 1, max: 40 }), fc.constantFrom(0, 2), (responses, size, indent) => {
      const stretches = inParts(
        JSON.stringify({ took: 1, other: [{}], responses, z: [{}] }, null, indent),
        size,
      ).flatMap(answerCutter());
      const text = (wanted) =>
        Buffer.concat(
          stretches.flatMap(({ of, bytes, isLast }) =>
            of !== wanted ? [] : of === "answer" && isLast ? [bytes, Buffer.from("\0")] : [bytes],
          ),
        ).toString();
      expect(
        text("answer")
          .split("\0")
          .slice(0, -1)
          .map((answer) => JSON.stringify(JSON.parse(answer))),
      ).toEqual(responses.map((answer) => JSON.stringify(answer)));
      expect(JSON.parse(text("before") + text("after"))).toEqual({ took: 1, other: [{}], responses: [], z: [{}] });
    }),
    { seed: 1, numRuns: 300 },
  );
});

test.for([1, 7, 1000])("buckets are counted, keyed or not, and never those of a document: parts of %i", (size) => {
  const document = { hits: { hits: [{ _source: { aggregations: { a: { buckets: [{}, {}] } } } }] } };
  const keyed = { buckets: { hits: { doc_count: 1 }, other: { doc_count: 2 } } };
  const bucket = { key: { buckets: 1 }, top: document, single: { doc_count: 1, keyed } };
  const answer = {
    ...document,
    aggregations: { buckets: { meta: { buckets: [{}] }, buckets: [bucket, { key: '{"buckets":[{' }] } },
  };
  expect(inParts(JSON.stringify(answer), size).map(bucketCounter()).at(-1)).toBe(4);
});
