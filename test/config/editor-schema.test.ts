import { readdirSync, readFileSync } from "node:fs";
import { Ajv } from "ajv";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { editorSchema } from "../../src/config/editor-schema.ts";

const shipped = JSON.parse(readFileSync("config/bucketguard.schema.json", "utf8"));
const accepts = new Ajv({ allowUnionTypes: true }).compile(shipped);

test("the shipped schema is what `npm run schema` writes", () => {
  expect(shipped).toEqual(editorSchema());
});

test.each(readdirSync("config").filter((name) => name.endsWith(".yaml")))("config/%s names it, and fits", (name) => {
  const text = readFileSync(`config/${name}`, "utf8");
  expect(text).toMatch(/^# yaml-language-server: \$schema=bucketguard.schema.json\n/);
  expect(accepts(parse(text))).toBe(true);
});

test("it accepts every key, and a variable in place of a number", () => {
  expect(accepts(parse(readFileSync("test/compatibility/first-release/every-key.yaml", "utf8")))).toBe(true);
});

test.each([
  "defaults: { buckets: { maxPerShrad: 5 } }",
  "defaults: { mode: watch }",
  "defaults: { buckets: { max: 0 } }",
  "listen: { port: http }",
  "upstream: { tiers: { frozen: { indices: [a] } } }",
  "policies: [{ match: { index: [a] } }]",
])("it refuses %s", (text) => {
  expect(accepts(parse(text))).toBe(false);
});
