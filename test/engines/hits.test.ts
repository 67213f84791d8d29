import { expect, test } from "vitest";
import { guardOf, indexOf, times } from "../support/fixtures.ts";
import { onEngines } from "../support/shared-engines.ts";

function hitsIn(reply: unknown): number {
  if (typeof reply !== "object" || reply === null) return 0;
  return Object.values(reply).reduce((sum, inner) => sum + hitsIn(inner), "_score" in reply ? 1 : 0);
}

const query = { nested: { path: "parts", query: { match_all: {} }, inner_hits: { size: 2 } } };
const collapse = { field: "host", inner_hits: { name: "group", size: 4 } };
const aggs = { hosts: { terms: { field: "host", size: 6, shard_size: 6 }, aggs: { top: { top_hits: {} } } } };

onEngines(["elasticsearch-8.19", "opensearch-2.19"], (engine) => {
  test("hits.max counts the hits that come back, where one shard sends no more than those", async () => {
    const documents = times(100, (n) => ({ host: `host-${n % 10}`, parts: times(5, (part) => ({ part })) }));
    const index = await indexOf(engine, { host: "keyword", parts: "nested" }, documents);
    const guard = await guardOf(engine, { hits: { max: 1 } });
    for (const [params, body] of [
      ["", {}],
      ["?size=7", { size: 2 }],
      ["", { query }],
      ["", { collapse }],
      ["", { aggs }],
      ["", { size: 0, aggs }],
      ["", { query, collapse }],
      ["", { query, aggs }],
    ]) {
      const path = `/${index}/_search${params}`;
      const [direct, guarded] = [await engine.request("POST", path, body), await guard.request("POST", path, body)];
      expect.soft(guarded.body.error.reason, JSON.stringify(body)).toContain(`up to ${hitsIn(direct.body)} hits;`);
    }

    // Over the bucket budget as it is asked, so the ten hosts are measured, and then remembered.
    const measuring = await guardOf(engine, { hits: { max: 100 }, measure: { timeout: "60s" } });
    const everyHost = { size: 0, aggs: { hosts: { ...aggs.hosts, terms: { field: "host", size: 100_000 } } } };
    const ask = async () => hitsIn((await measuring.request("POST", `/${index}/_search`, everyHost)).body);
    expect([await ask(), await ask()]).toEqual([30, 30]);
  });
});
