import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { loadConfig, parseConfig } from "../../src/config/load.ts";
import { policyFor } from "../../src/config/policies.ts";
import { UNKNOWN_ENGINE } from "../../src/search/engine.ts";
import { isObject } from "../../src/search/json.ts";
import { selfSigned } from "../support/certificates.ts";
import { scratchFolder } from "../support/scratch.ts";

// Each folder has the files of one release, and in meanings.json what that release read in them. Edit neither.
const HERE = "test/compatibility";
const SECRETS = { OPENSEARCH_PASSWORD: "a", ADMIN_TOKEN: "b", UPSTREAM_USERNAME: "c", UPSTREAM_PASSWORD: "d" };
/** Each has its row in docs/upgrading.md. */
const NEW_DEFAULTS = {
  "first-release": {
    defaults: { buckets: { onExcess: "auto", widenIntervals: "auto" }, measure: { onFailure: "try" } },
  },
  "second-release": { defaults: { buckets: { onExcess: "auto" } } },
};
/** These two spell out the old defaults, and so keep them. */
const EXPLICIT = ["bucketguard.yaml", "every-key.yaml"];

const overlay = (base: unknown, top: unknown): object =>
  isObject(base) && isObject(top)
    ? { ...base, ...Object.fromEntries(Object.entries(top).map(([key, item]) => [key, overlay(base[key], item)])) }
    : (top as object);

function load(release: string, name: string) {
  const PEM = `${scratchFolder()}/any.pem`;
  const { cert, key } = selfSigned();
  writeFileSync(PEM, Buffer.concat([readFileSync(cert), readFileSync(key)]));
  const config = loadConfig(
    { config: `${HERE}/${release}/${name}` },
    { ...SECRETS, PEM, PORT: "9000", PASSWORD: "1234" },
  );
  const recorded = JSON.parse(readFileSync(`${HERE}/${release}/meanings.json`, "utf8").replaceAll(/\$\{PEM\}/g, PEM));
  return { config, defaults: recorded.defaults, meaning: recorded.files[name] };
}

for (const [release, newDefaults] of Object.entries(NEW_DEFAULTS)) {
  const names = readdirSync(`${HERE}/${release}`).filter((name) => name.endsWith(".yaml"));
  test.each(names)(`${release}/%s keeps its meaning`, (name) => {
    const { config, defaults, meaning } = load(release, name);
    expect(meaning).toBeDefined();
    expect(config).toMatchObject(overlay(overlay(defaults, EXPLICIT.includes(name) ? {} : newDefaults), meaning));
  });
}

test("the settings of the upgrade guide bring the old defaults back", () => {
  const restored = {
    defaults: { buckets: { onExcess: "cap", widenIntervals: true }, measure: { onFailure: "bound" } },
  };
  expect(parseConfig(restored)).toMatchObject(load("first-release", "image.yaml").defaults);
  expect(parseConfig({ "buckets.onExcess": "cap" })).toMatchObject(load("second-release", "image.yaml").defaults);
});

test("every key still reaches the policy of a search", () => {
  const { config } = load("first-release", "every-key.yaml");
  const policyOf = (target: string, headers = {}) =>
    policyFor(config, { targets: [target], params: new Map(), headers }, { engine: UNKNOWN_ENGINE, maxBuckets: 100 });

  expect(policyOf("logs-1")).toMatchObject({
    name: "default",
    mode: "observe",
    buckets: { max: 30_000, maxPerShard: 90_000, onExcess: "reject", widenIntervals: false, shrinkPages: true },
    sizes: { maxSize: 5000, maxShardSize: 8000, fitToData: true },
    memory: { max: 512 * 2 ** 20 },
    tiers: { always: [], whenUnbounded: ["data_cold", "data_frozen"] },
    lookback: { field: "timestamp", max: 864_000_000 },
    measure: { enabled: false, timeout: 500, ttl: 120_000, onFailure: "pass" },
    onUnreadable: "pass",
  });
  expect(policyOf("logs-1", { authorization: `Basic ${btoa("grafana:x")}`, "x-team": "web" })).toMatchObject({
    name: "dashboards",
    mode: "enforce",
    buckets: { max: 100, maxPerShard: 1000, onExcess: "cap", widenIntervals: true, shrinkPages: false },
    sizes: { maxSize: null, maxShardSize: null, fitToData: false },
    memory: { max: 2 * 2 ** 30 },
    tiers: { always: ["data_warm"], whenUnbounded: [] },
    lookback: null,
    measure: { enabled: true, timeout: 1000, ttl: 3_600_000, onFailure: "bound" },
    onUnreadable: "reject",
  });
  expect(policyOf(".monitoring-es-7")).toMatchObject({ name: "stack-monitoring", mode: "off" });
});
