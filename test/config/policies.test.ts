import { describe, expect, test } from "vitest";
import type { Headers } from "../../src/config/caller.ts";
import { parseConfig } from "../../src/config/load.ts";
import { policyFor } from "../../src/config/policies.ts";
import type { ConfigInput } from "../../src/config/schema.ts";
import { Catalog } from "../../src/search/catalog.ts";
import type { Cluster } from "../../src/search/context.ts";
import { parseEngine, UNKNOWN_ENGINE } from "../../src/search/engine.ts";
import { splitTargets } from "../../src/search/targets.ts";
import { situation } from "../support/searches.ts";

interface Circumstances extends Partial<Cluster> {
  headers?: Headers;
  params?: Record<string, string>;
}

/** Keeps one configuration across calls, so that a stale remembered policy would show. */
function policiesOf(input: ConfigInput) {
  const config = parseConfig(input);
  return (targets: string, { headers = {}, params = {}, ...cluster }: Circumstances = {}) => {
    const request = { targets: splitTargets(targets), params: new Map(Object.entries(params)), headers };
    return policyFor(config, request, { engine: UNKNOWN_ENGINE, ...cluster });
  };
}

describe("auto", () => {
  const policy = policiesOf({});

  test.each([
    ["", undefined, 65_535, 655_350],
    ["elasticsearch@8.19", undefined, 65_536, 655_360],
    ["elasticsearch@7.6", undefined, 10_000, 10_000],
    ["opensearch@2.19", 500, 500, 5000],
  ])("%s with search.max_buckets %s", (name, maxBuckets, max, maxPerShard) => {
    const engine = parseEngine(name) ?? UNKNOWN_ENGINE;
    expect(policy("a", { engine, maxBuckets }).buckets).toMatchObject({ max, maxPerShard });
  });

  test("memory is the request breaker, and an operator's lowers only the bound on sketches", () => {
    expect(policy("a").memory.max).toBe(2 * 2 ** 30);
    expect(policy("a", { requestBreakerBytes: 4000 }).memory).toEqual({ max: 4000, onNode: 4000, large: 1000 });
    expect(
      situation({}, { requestBreakerBytes: 4000, defaults: { memory: { max: "1kb" } } }).context.policy.memory.onNode,
    ).toBe(4000);
  });
});

describe("by index", () => {
  const policy = policiesOf({
    defaults: { buckets: { max: 100 } },
    policies: [
      { name: "loose", match: { index: ["logs-big-*"] }, buckets: { max: 1000 } },
      { name: "logs", match: { index: ["logs-*"] }, buckets: { max: 50 } },
      { name: "secret", match: { index: ["secret"] }, buckets: { max: 10 } },
    ],
  });
  const index = (name: string, otherNames: string[] = [], hidden = false) => ({
    name,
    otherNames,
    hidden,
    shards: 1,
    tiers: [],
  });
  const catalog = new Catalog([
    index("logs-big-1"),
    index("logs-app", ["innocent"]),
    index(".ds-1", ["logs-stream"], true),
    index("secret", [], true),
    index("shop"),
  ]);

  test.each([
    ["logs-big-1", "loose"],
    ["logs-big-*", "loose"],
    ["logs-b*", "logs"],
    ["logs-big-1,shop", "default"],
    ["eu:logs-app", "logs"],
    ["<logs-{now/d}>", "logs"],
    ["shop,-logs-*", "default"],
    ["*", "secret"],
    ["-shop", "secret"],
    ["", "secret"],
  ])("by pattern, %j gets %s", (targets, name) => {
    expect(policy(targets).name).toBe(name);
  });

  test.each([
    ["logs-b*", "loose"],
    ["innocent", "logs"],
    [".ds-1", "logs"],
    ["logs-made-just-now", "logs"],
    ["shop,eu:logs-*", "logs"],
    ["*", "logs"],
    ["", "secret"],
  ])("by the cluster's indices, %j gets %s", (targets, name) => {
    expect(policy(targets, { catalog }).name).toBe(name);
  });

  test("a wildcard reaches hidden indices when asked to", () => {
    expect(policy("*", { catalog, params: { expand_wildcards: "open,hidden" } }).name).toBe("secret");
  });
});

describe("by caller", () => {
  const policy = policiesOf({
    policies: [
      { name: "both", match: { user: ["grafana"], header: { "X-Team": "web-*" } } },
      { name: "user", match: { user: ["grafana", "key-id"] } },
    ],
  });
  const as = (scheme: string, credentials: string) => ({ authorization: `${scheme} ${btoa(credentials)}` });

  test.each<[Headers, string]>([
    [{ ...as("Basic", "grafana:a:b"), "x-team": "web-eu" }, "both"],
    [{ ...as("basic", "grafana:a"), "x-team": "ops" }, "user"],
    [as("ApiKey", "key-id:secret"), "user"],
    [as("Bearer", "grafana:a"), "default"],
    [as("Basic", "grafana"), "default"],
    [{ "x-team": "web-eu" }, "default"],
  ])("%j gets %s", (headers, name) => {
    expect(policy("a", { headers }).name).toBe(name);
  });
});

describe("overriding and merging", () => {
  const policy = policiesOf({
    defaults: { buckets: { widenIntervals: false }, sizes: { maxSize: 50 }, lookback: { max: "2d" } },
    policies: [
      {
        name: "a",
        match: { index: ["a"] },
        buckets: { max: 900, onExcess: "reject", shrinkPages: true },
        sizes: { maxSize: null },
        tiers: { exclude: ["data_cold"] },
        lookback: null,
        onUnreadable: "pass",
      },
      { name: "b", match: { index: ["b"] }, buckets: { max: 200 }, tiers: { exclude: ["data_frozen"] } },
      { name: "trial", match: { index: ["trial"] }, mode: "observe", buckets: { max: 1 } },
      { name: "exempt", match: { index: ["exempt"] }, mode: "off" },
    ],
  });

  test("a policy keeps the defaults that it leaves out, and null lifts one", () => {
    expect(policy("a")).toMatchObject({
      buckets: { max: 900, maxPerShard: 9000, widenIntervals: false },
      sizes: { maxSize: null },
      lookback: null,
    });
  });

  test("several indices get the strictest of each key", () => {
    expect(policy("a,b")).toMatchObject({
      name: "b",
      buckets: { max: 200, maxPerShard: 2000, onExcess: "reject", shrinkPages: false },
      sizes: { maxSize: 50 },
      tiers: { always: ["data_cold", "data_frozen"] },
      lookback: { max: 172_800_000 },
      onUnreadable: "reject",
    });
  });

  test("an index that is observed or exempt neither tightens nor lifts an enforced policy", () => {
    const { shares, ...limits } = policy("trial,a,exempt");
    expect(limits).toEqual(policy("a"));
    expect(shares?.map(({ tiers }) => tiers.always)).toEqual([["data_cold"], [], []]);
    expect(policy("exempt,trial").mode).toBe("observe");
  });
});

describe("stack-monitoring", () => {
  test.each([
    [".monitoring-es-*", true],
    [".monitoring-es-*,metrics-elasticsearch.stack_monitoring.shard-*", true],
    ["*:.monitoring-es-*,.monitoring-es-*,-.monitoring-es-6-*", true],
    [".ds-.monitoring-es-8-mb-000001", true],
    [".monitoring-es-*,logs-*", false],
    ["metrics-*", false],
    ["*", false],
    ["", false],
  ])("%j: %s", (targets, applies) => {
    expect(policiesOf({})(targets)).toMatchObject({
      name: applies ? "stack-monitoring" : "default",
      tiers: { always: [], whenUnbounded: applies ? ["data_frozen"] : [] },
    });
  });

  test("only adds to the user's own rules", () => {
    const policy = policiesOf({
      defaults: { tiers: { exclude: ["data_cold"] } },
      policies: [{ name: "all", match: { index: ["*"] }, buckets: { max: 7 } }],
    });
    expect(policy(".monitoring-*")).toMatchObject({
      name: "all",
      buckets: { max: 7 },
      tiers: { always: ["data_cold"], whenUnbounded: ["data_frozen"] },
    });
  });

  test("is replaced by a policy of its name, which keeps its reach unless it has a match", () => {
    const policy = policiesOf({ policies: [{ name: "stack-monitoring", buckets: { max: 7 } }] });
    expect(policy(".monitoring-*")).toMatchObject({ buckets: { max: 7 }, tiers: { whenUnbounded: [] } });
    expect(policy("logs").name).toBe("default");
  });
});
