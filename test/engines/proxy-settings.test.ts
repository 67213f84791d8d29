import { expect, onTestFinished, test, vi } from "vitest";
import { startGuard } from "../../engines/guard.ts";
import { missingTools, startEngine } from "../../engines/index.ts";
import { histogramOf, STRICT } from "../proxy/fixtures.ts";

const ENGINE = "elasticsearch-8.19";

test.skipIf(missingTools(ENGINE))("follows search.max_buckets when it changes on a running cluster", async () => {
  const engine = await startEngine(ENGINE, { heap: "512m" });
  onTestFinished(engine.stop);
  await engine.request("PUT", "/_cluster/settings", { persistent: { "search.max_buckets": 700 } });
  const guard = await startGuard({ upstream: { urls: [engine.url] }, defaults: STRICT });
  onTestFinished(guard.close);
  const limit = async () => (await guard.request("POST", "/_search", histogramOf(1))).body.error.max_buckets;
  expect(await limit()).toBe(700);

  await engine.request("PUT", "/_cluster/settings", { transient: { "search.max_buckets": 900 } });
  await vi.waitFor(async () => expect(await limit()).toBe(900), { timeout: 30_000, interval: 500 });
});
