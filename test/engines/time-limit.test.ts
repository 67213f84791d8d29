import { expect, onTestFinished, test, vi } from "vitest";
import { startAsyncSearch } from "../../engines/async-search.ts";
import { openKibana } from "../../engines/kibana.ts";
import { ndjson } from "../proxy/fixtures.ts";
import { guardOf, times } from "../support/fixtures.ts";
import { nest, terms } from "../support/searches.ts";
import { onEngines, uniqueName } from "../support/shared-engines.ts";

const LIMITED = { time: { max: "500ms" }, measure: { enabled: false } };
const TOOK_TOO_LONG = /^\[bucketguard:took-too-long\].* allows 500ms \(time\.max\)/;
const FILTERS = { filters: { filters: times(1000, (gte) => ({ range: { bytes: { gte } } })) } };

/** Tests every event against each filter, which takes many seconds. `name` tells its task from others. */
const slowSearch = (name, size = 5) => ({ size: 0, stats: [name], aggs: nest(terms("status", size), FILTERS) });

onEngines(["elasticsearch-8.19", "opensearch-2.19"], (engine) => {
  async function expectCancelled(name) {
    await vi.waitFor(async () => {
      const { body } = await engine.request("GET", "/_tasks?actions=indices:data/read/search&group_by=none&detailed");
      expect(body.tasks.filter(({ description, cancelled }) => description.includes(name) && !cancelled)).toEqual([]);
    }, 2000);
  }

  test("a search is cancelled on the cluster, and logged", async () => {
    const [guard, name] = [await guardOf(engine, LIMITED), uniqueName("slow")];
    const { status, body, headers } = await guard.request("POST", "/events/_search", slowSearch(name));
    expect([status, headers["x-bucketguard-action"], body.error.reason]).toEqual([
      400,
      "reject",
      expect.stringMatching(TOOK_TOO_LONG),
    ]);
    await expectCancelled(name);
    expect(guard.logs.filter(({ rules }) => rules?.includes("took-too-long"))).toHaveLength(1);
  });

  test("so are the searches of an _msearch", async () => {
    const [guard, name] = [await guardOf(engine, LIMITED), uniqueName("slow")];
    const { body } = await guard.request("POST", "/events/_msearch", ndjson({}, slowSearch(name)));
    expect(body.responses[0].error.reason).toMatch(TOOK_TOO_LONG);
    await expectCancelled(name);
  });

  test("so is a split", async () => {
    const guard = await guardOf(engine, { ...LIMITED, buckets: { max: 3000, onExcess: "split" } });
    const name = uniqueName("slow");
    expect((await guard.request("POST", "/events/_search", slowSearch(name))).body.error.reason).toMatch(TOOK_TOO_LONG);
    await expectCancelled(name);
  });

  test.for([false, true])(
    "so is an asynchronous search, and its panel says why (asks for the status: %s)",
    async (asksStatus) => {
      const front = await startAsyncSearch(engine.url);
      onTestFinished(front.close);
      const [guard, name] = [await guardOf(front, LIMITED), uniqueName("slow")];
      const panel = await openKibana({ urls: [guard.url], asksStatus })("events", slowSearch(name));
      expect([panel.error, front.searches.size]).toEqual([expect.stringMatching(TOOK_TOO_LONG), 0]);
      await expectCancelled(name);
    },
  );

  test("an asynchronous search that has ended keeps its result", async () => {
    const front = await startAsyncSearch(engine.url, { delay: 100 });
    onTestFinished(front.close);
    const guard = await guardOf(front, { time: { max: "3s" } });
    const { body } = await guard.request("POST", "/events/_async_search?wait_for_completion_timeout=0ms", { size: 1 });
    await new Promise((resolve) => setTimeout(resolve, 3300));
    expect((await guard.request("GET", `/_async_search/${body.id}`)).body.response.hits.hits).toHaveLength(1);
  });
});
