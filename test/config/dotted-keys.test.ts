import { writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { loadConfig, parseConfig } from "../../src/config/load.ts";
import { scratchFolder } from "../support/scratch.ts";

function load(text: string, flags = {}) {
  const config = `${scratchFolder()}/guard.yaml`;
  writeFileSync(config, text);
  return loadConfig({ config, ...flags }, { MAX: "5000" });
}

test.each([
  "buckets.max: 5000",
  "defaults.buckets.max: 5000",
  "defaults:\n  buckets.max: 5000",
  "defaults.buckets: { max: 5000 }",
  "defaults.buckets.max: ${MAX}",
  "defaults.buckets.max: 5000\ndefaults: { buckets: { onExcess: auto } }",
])("%j sets the budget", (text) => {
  expect(load(text)).toEqual(parseConfig({ defaults: { buckets: { max: 5000 } } }));
});

test("a flag beats a dotted key", () => {
  expect(load("buckets.max: 5000", { "max-buckets": "7" }).defaults.buckets.max).toBe(7);
});

test("index settings and headers keep their dots, in the library too", () => {
  const config = parseConfig({
    "upstream.tiers.data_frozen.settings.index.store.type": "remote",
    policies: [{ name: "a", "match.header": { "x.team": "web" }, "buckets.max": 5 }],
  });
  expect(config.upstream.tiers.data_frozen?.settings).toEqual({ "index.store.type": "remote" });
  expect(config.policies).toEqual([{ name: "a", match: { header: { "x.team": "web" } }, buckets: { max: 5 } }]);
});

test.each([
  ["listen.port: 1\nbuckets.max: many", ":2: defaults.buckets.max must be"],
  [
    "buckets.max: 1\nbuckets.maxPerShrad: 1",
    ":2: defaults.buckets.maxPerShrad is not a key. Did you mean maxPerShard?",
  ],
  ["policies:\n  - name: a\n    buckets.max: 0", ":3: policies[0].buckets.max must be"],
  ["buckets.max: 1\ndefaults: { buckets: { max: 2 } }", ":1: defaults.buckets.max is set twice."],
  ["mode: observe", ":1: mode is not a key here. Put it under defaults."],
])("%j is refused on its line", (text, message) => {
  expect(() => load(text)).toThrow(message);
});
