import { expect, onTestFinished, test } from "vitest";
import { startAsyncSearch } from "../../engines/async-search.ts";
import { NO_RECORDED_SEARCHES, recordedSearches } from "../../engines/corpus.ts";
import { startGuard } from "../../engines/guard.ts";
import { openKibana } from "../../engines/kibana.ts";
import { loadRecordedData } from "../../engines/recorded-data.ts";
import { bucketsIn } from "../../engines/replies.ts";
import { guardOf } from "../support/fixtures.ts";
import { onEngines, uniqueName } from "../support/shared-engines.ts";
import { startTap } from "../support/tap.ts";

const asJson = { "content-type": "application/json" };

onEngines(["elasticsearch-8.19", "opensearch-2.19"], (engine) => {
  test("recorded Kibana searches pass byte for byte, seldom measured, and get the same replies", async ({
    skip,
    annotate,
  }) => {
    skip(recordedSearches.length === 0, NO_RECORDED_SEARCHES);
    const index = uniqueName("recorded");
    await loadRecordedData(engine, index);
    const tap = await startTap(engine.url);
    // With no memory of measurements, each search that needs one shows.
    const guard = await startGuard({
      upstream: { urls: [tap.url] },
      defaults: { measure: { ttl: "1ms", timeout: "60s" } },
    });
    onTestFinished(async () => {
      await guard.close();
      tap.close();
      await engine.request("DELETE", `/${index}`);
    });

    let [measured, answered] = [0, 0];
    // The order of shards' answers decides which of equal hits wins, and how a sketch merges.
    const path = `/${index}*/_search?filter_path=-took,-**.values,-**.location&max_concurrent_shard_requests=1`;
    for (const recorded of recordedSearches) {
      // OpenSearch refuses the key, even with nothing in it.
      const text = engine.id.startsWith("opensearch")
        ? recorded.replace(/,"runtime_mappings":{}|"runtime_mappings":{},/, "")
        : recorded;
      const direct = await engine.request("POST", path, JSON.parse(text));
      const guarded = await guard.request("POST", path, text, asJson);
      const sent = tap.take();
      expect(guarded.headers["x-bucketguard-action"]).toBe("pass");
      expect(sent.at(-1)).toBe(text);
      expect([guarded.status, guarded.body]).toEqual([direct.status, direct.body]);
      // The size of a hit is asked once for all searches, but for this guard's short memory.
      if (sent.slice(0, -1).some((probe) => JSON.parse(probe).track_total_hits !== 5)) measured++;
      if (bucketsIn(direct.body.aggregations) > 0) answered++;
    }
    await annotate(`${measured} of ${recordedSearches.length} measured; ${answered} with buckets`);
    expect(answered).toBeGreaterThan(recordedSearches.length * 0.4);
    expect(measured).toBeLessThanOrEqual(recordedSearches.length * 0.06);
  });

  test.runIf(engine.id === "elasticsearch-8.19")(
    "as a panel sends them, asynchronously, they pass too",
    async ({ skip }) => {
      skip(recordedSearches.length === 0, NO_RECORDED_SEARCHES);
      const index = uniqueName("recorded");
      await loadRecordedData(engine, index);
      const front = await startAsyncSearch(engine.url);
      const guards = await Promise.all([guardOf(front), guardOf(front)]);
      onTestFinished(async () => void (await Promise.all([front.close(), engine.request("DELETE", `/${index}`)])));
      const load = openKibana({ urls: guards.map(({ url }) => url) });
      for (const recorded of recordedSearches) {
        const { last, incomplete } = await load(`${index}*`, JSON.parse(recorded));
        expect([last.headers["x-bucketguard-action"] ?? "pass", last.headers.warning, String(incomplete)]).toEqual([
          "pass",
          undefined,
          expect.not.stringContaining("bucketguard"),
        ]);
      }
    },
  );
});
