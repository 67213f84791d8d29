import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { loadConfig } from "../../src/config/load.ts";
import { scratchFolder } from "../support/scratch.ts";

function load(content) {
  const config = join(scratchFolder(), "guard.yaml");
  writeFileSync(config, content);
  return loadConfig({ config }, {});
}

test.for([
  ['buckets: { max: "500" }', "buckets: { max: 500 }"],
  ["buckets: { onExcess: Split, max: AUTO }", "buckets: { onExcess: split }"],
  ['measure: { enabled: "False" }', "measure: { enabled: false }"],
  ["tiers: { exclude: [Data_Frozen] }", "tiers: { exclude: [data_frozen] }"],
])("%s is read as %s", ([given, meant]) => {
  expect(load(`defaults: { ${given} }`)).toEqual(load(`defaults: { ${meant} }`));
});

test("text stays as it is written", () => {
  const { admin, upstream } = load(
    'admin: { token: "0042" }\nupstream: { tiers: { data_cold: { settings: { a: "TRUE", b: "007" } } } }',
  );
  expect([admin.token, upstream.tiers.data_cold.settings]).toEqual(["0042", { a: "TRUE", b: "007" }]);
});

test("a comment may be in any code page, and a value may not", () => {
  expect(load(Buffer.from("# für Jörg \x96 \x85\nlisten: { port: 1 } # é", "latin1")).listen.port).toBe(1);
  expect(() => load(Buffer.from("admin: { token: für }", "latin1"))).toThrow("save it as UTF-8");
});

test("the engine's name may have capitals", () => {
  expect(load("upstream: { engine: OpenSearch@2.19 }").upstream.engine).toBe("opensearch@2.19");
});

test.for([
  ["```yaml\nlisten: { port: 1 }\n```", ":1: Not valid YAML: remove Markdown's"],
  ["# a\u00a0b\nlisten:\n  host:\u00a0a\n  port: 1", ":3: Not valid YAML: replace its no-break spaces"],
  ["listen:\n  host:", ":2: listen.host has no value."],
])("%j is refused with its cause", ([content, cause]) => {
  expect(() => load(content)).toThrow(cause);
});
