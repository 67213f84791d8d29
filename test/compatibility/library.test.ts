import { fastify } from "fastify";
import { expect, onTestFinished, test } from "vitest";
import manifest from "../../package.json" with { type: "json" };
import bucketguard, { explain } from "../../src/index.ts";
import { termsOf } from "../proxy/fixtures.ts";
import { expectToGuard, run, stubForTest } from "../support/programs.ts";

const STATIC = { measure: { enabled: false } };

test("the package keeps its entry points", () => {
  expect(manifest.exports).toMatchObject({
    ".": { types: "./dist/index.d.ts", default: "./dist/index.js" },
    "./package.json": "./package.json",
  });
  expect(manifest.bin).toHaveProperty("bucketguard");
});

test("code that uses its types compiles", { timeout: 120_000 }, async () => {
  expect(await run("node_modules/.bin/tsc", ["-p", "test/compatibility"])).toBe("");
});

test("the default export guards under a prefix", async () => {
  const stub = await stubForTest();
  const app = fastify().register(bucketguard, { prefix: "/es", config: { upstream: { urls: [stub.url] } } });
  onTestFinished(() => app.close());
  await expectToGuard(await app.listen({ host: "127.0.0.1", port: 0 }), stub, "/es/logs/_search");
});

test("explain keeps the fields of its report", async () => {
  const estimateOf = (atMost: number, perShard: number) => ({
    buckets: { atLeast: 0, atMost },
    bucketsPerShard: { atMost: perShard },
    memory: { atMost: 0 },
  });
  const config = { defaults: { ...STATIC, buckets: { max: 100 } } };
  expect(await explain(termsOf(500), { index: "logs", config })).toMatchObject({
    action: "rewrite",
    engine: "unknown",
    searches: [
      {
        action: "rewrite",
        targets: ["logs"],
        policy: { name: "default", mode: "enforce", maxBuckets: 100, maxBucketsPerShard: 1000, maxMemory: 2 ** 31 },
        estimate: estimateOf(500, 760),
        aggregations: [
          { name: "hosts", type: "terms", detail: "size 500", buckets: { atLeast: 0, atMost: 500 }, children: [] },
        ],
        culprit: ["hosts"],
        changes: [{ rule: "cap-buckets", description: "hosts: size 500 -> 100" }],
        warnings: [],
        advice: [],
        rewritten: {
          targets: ["logs"],
          params: {},
          body: JSON.stringify(termsOf(100), null, 2),
          estimate: estimateOf(100, 160),
        },
      },
    ],
  });
});

test.each([
  [["exclude-tiers", "drop-sort"], { tiers: { exclude: ["data_frozen" as const] } }],
  [["lookback"], { lookback: { max: "1d" } }],
  [["clamp-size"], { sizes: { maxSize: 5 } }],
  [["cap-memory"], { memory: { max: "1mb" }, buckets: { splitUpTo: 1 } }],
])("the rewrites %j keep their names", async (names, rules) => {
  const aggs = { a: { terms: { field: "a", size: 100 }, aggs: { b: { cardinality: { field: "b" } } } } };
  const config = { upstream: { engine: "elasticsearch@8.19" }, defaults: { ...STATIC, ...rules } };
  const { searches } = await explain({ size: 0, sort: ["@timestamp"], aggs }, { config });
  expect(searches[0].changes.map(({ rule }) => rule)).toEqual(names);
});
