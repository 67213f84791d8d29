import { expect, test } from "vitest";
import { incompleteIn, kibanaHeaders } from "../../engines/kibana.ts";
import { HEADERS_OF } from "../../src/config/dashboards.ts";
import { parseConfig } from "../../src/config/load.ts";
import { explain } from "../../src/explain/explain.ts";
import { asIncomplete } from "../../src/search/incomplete.ts";
import { guardedStub, histogramOf } from "./fixtures.ts";

const VERDICTS = { program: ["cap-buckets"], kibana: ["split"], grafana: ["split"], alert: ["split"] };

test.for(Object.entries(VERDICTS))("explain judges a search as sent by: %s", async ([as, rules]) => {
  const { searches } = await explain(histogramOf(100), { config: parseConfig({}), headers: HEADERS_OF[as] });
  expect(searches[0].changes.map(({ rule }) => rule)).toEqual(rules);
});

test("so does the admin page", async () => {
  const { guard } = await guardedStub();
  const explainAs = (as) =>
    fetch(`${guard.adminUrl}/explain?as=${as}`, { method: "POST", body: JSON.stringify(histogramOf(1000)) });
  expect((await (await explainAs("program")).json()).action).toBe("rewrite");
  expect((await (await explainAs("alert")).json()).action).toBe("reject");
  expect((await (await explainAs("__proto__")).json()).error.reason).toContain("as must be one of program, kibana");
});

test("a panel's name stays text, is cut short, and is no metric's label", async () => {
  const { guard } = await guardedStub({ defaults: { measure: { enabled: false } } });
  await guard.request("POST", "/logs/_search", histogramOf(1000), kibanaHeaders(`\x1b[31m\nmarker${"x".repeat(900)}`));
  await guard.request("POST", "/logs/_search", histogramOf(1000), { "user-agent": "Grafana", "x-rule-uid": "100%" });
  const panels = guard.logs.flatMap(({ panel }) => panel ?? []);
  expect(panels).toEqual([
    expect.stringMatching(/^dashboard board-1, lens [ -~]*markerx{100,200}\.\.\.$/),
    "rule 100%",
  ]);
  expect((await (await fetch(`${guard.adminUrl}/decisions`)).json()).decisions[0].panels).toEqual(panels.toReversed());
  expect(await (await fetch(`${guard.adminUrl}/metrics`)).text()).not.toContain("marker");
});

test("across clusters, a cap shows where Kibana looks", () => {
  const _shards = { total: 2, successful: 2, skipped: 0, failed: 0 };
  const details = { far: { status: "successful", _shards } };
  const answer = { took: 1, _shards, _clusters: { total: 1, successful: 1, partial: 0, details }, hits: { hits: [] } };
  const told = JSON.parse(String(asIncomplete(Buffer.from(JSON.stringify(answer)), 'a "reason"')));
  expect([incompleteIn(answer), incompleteIn(told)]).toEqual([undefined, ['a "reason"']]);
});

test("a submit is answered within 25 s, although neither its pieces nor its cap ever end", {
  timeout: 40_000,
}, async () => {
  let open = 0;
  const handle = (request, response) => {
    open++;
    request.resume();
    if (request.url.includes("_pit")) response.writeHead(403).end("{}");
    response.once("close", () => open--);
  };
  const { guard } = await guardedStub({ defaults: { measure: { enabled: false } } }, { handle });
  const startedAt = performance.now();
  const { status, body } = await guard.request(
    "POST",
    "/logs/_async_search",
    { ...histogramOf(1), aggs: { 0: { terms: { field: "host", size: 100_000 } } } },
    kibanaHeaders(),
  );
  expect([status, body.error.reason]).toEqual([400, expect.stringContaining("even a smaller one took over 25s")]);
  expect(performance.now() - startedAt).toBeLessThan(28_000);
  await expect.poll(() => open).toBe(0);
});
