import { expect, onTestFinished, test, vi } from "vitest";
import { send, startReplicas } from "../../engines/guard.ts";
import { ndjson } from "../proxy/fixtures.ts";
import { times } from "../support/fixtures.ts";
import { nest, terms } from "../support/searches.ts";
import { onEngines } from "../support/shared-engines.ts";
import { LACKS_VALKEY } from "../support/valkey.ts";

const anew = (n, ...levels) => ({
  size: 0,
  query: { bool: { must_not: { term: { user: `nobody-${n}` } } } },
  aggs: nest(...levels),
});

onEngines(["elasticsearch-8.19", "opensearch-2.19"], (engine) => {
  test.skipIf(LACKS_VALKEY)("usage through two replicas is what the engine says that it served", async () => {
    const guards = await startReplicas({ upstream: { urls: [engine.url] } });
    for (const guard of guards) onTestFinished(guard.close);
    const served = { searches: 0, tookMs: 0 };
    async function load(user, n) {
      const post = async (path, body) => {
        const reply = await guards[n % 2].request("POST", path, body, { authorization: `Basic ${btoa(`${user}:x`)}` });
        for (const { took } of reply.body.responses ?? [reply.body]) {
          served.searches++;
          served.tookMs += took;
        }
        return reply.body;
      };
      await post("/events/_search", anew(n, terms("host", 20), terms("status", 5)));
      await post("/events/_msearch", ndjson({}, anew(n, terms("user", 500)), {}, anew(n, terms("status", 5))));
      const { _scroll_id } = await post("/events/_search?scroll=10s", { size: 50 });
      await post("/_search/scroll", { scroll_id: _scroll_id, scroll: "1s" });
    }
    await Promise.all(times(12, (n) => load(`user-${n % 3}`, n)));
    await vi.waitFor(async () => {
      const { rows } = (await send(guards[0].adminUrl, "GET", "/usage?by=user")).body;
      const sum = (key) => rows.reduce((total, row) => total + row[key], 0);
      expect([rows.length, sum("searches")]).toEqual([3, served.searches]);
      expect(Math.abs(sum("tookMs") / served.tookMs - 1)).toBeLessThan(0.05);
    }, 15_000);
  });
});
