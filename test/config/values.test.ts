import { expect, test } from "vitest";
import { loadConfig, parseConfig } from "../../src/config/load.ts";
import { DAY } from "../../src/search/units.ts";

test.each([
  [{ defaults: { measure: { timeout: "30d" } } }, "defaults.measure.timeout"],
  [{ policies: [{ name: "a", measure: { timeout: "2147483648ms" } }] }, "measure.timeout"],
  [{ shutdown: { grace: "600h" } }, "shutdown.grace"],
])("%j would overflow a timer", (settings, key) => {
  expect(() => parseConfig(settings)).toThrow(`${key} must be 24d or less, as no timer can wait longer.`);
});

test("a duration that sets no timer may be longer", () => {
  const { defaults } = parseConfig({ defaults: { lookback: { max: "90d" }, measure: { ttl: "90d", timeout: "24d" } } });
  expect(defaults).toMatchObject({ lookback: { max: 90 * DAY }, measure: { ttl: 90 * DAY, timeout: 24 * DAY } });
});

test("admin.host has a variable, and a flag that beats it", () => {
  const env = { BUCKETGUARD_ADMIN_HOST: "0.0.0.0" };
  expect([{}, { "admin-host": "::" }].map((flags) => loadConfig(flags, env).admin.host)).toEqual(["0.0.0.0", "::"]);
});
