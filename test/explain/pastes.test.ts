import { Readable } from "node:stream";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { type RunningGuard, send, startGuard } from "../../engines/guard.ts";
import { type Stub, startStub } from "../../engines/stub.ts";
import { parseConfig } from "../../src/config/load.ts";
import { readSearches } from "../../src/explain/request.ts";
import { explain } from "../../src/index.ts";
import { replay } from "../../src/replay/replay.ts";
import { UNKNOWN_ENGINE } from "../../src/search/engine.ts";
import { runCli } from "../cli/run-cli.ts";
import { histogramOf, ndjson, STRICT } from "../proxy/fixtures.ts";

const json = JSON.stringify;
const HUGE = histogramOf(100_000);
const BODY = json(HUGE);
const PRETTY = json(HUGE, null, 2);
const LINES = ndjson({ search_type: "query_then_fetch", ignore_unavailable: true, index: "events" }, HUGE);
const config = { defaults: STRICT };

const plainLog = (source = BODY, logger = "i.s.s.query    ", shard = 0) =>
  `[2026-01-02T03:04:05,089][WARN ][${logger}] [node-0] [events][${shard}] took[1.2s], took_millis[1200], total_hits[3 hits], types[], stats[], search_type[QUERY_THEN_FETCH], total_shards[2], source[${source}], id[export-7], `;
const inspector = (request: object, response = {}) => json({ request, response }, null, 2);

let stub: Stub;
let guard: RunningGuard;
beforeAll(async () => {
  stub = await startStub();
  guard = await startGuard({ ...config, upstream: { urls: [stub.url] } });
});
afterAll(() => Promise.all([guard.close(), stub.close()]));

const onPage = (paste: string) => send(guard.adminUrl, "POST", "/explain", paste);
const replayed = (paste: string, settings: object = config) =>
  replay(Readable.from([Buffer.from(paste)]), { config: parseConfig(settings), cluster: { engine: UNKNOWN_ENGINE } });

describe("the library, the page and replay", () => {
  test.each(
    Object.entries({
      "a request on one line": `GET events/_search ${BODY}`,
      "a body that touches the path": `GET events/_search${BODY}`,
      "a body after parameters": `GET events/_search?size=0&pretty ${BODY}`,
      "a body that starts on the request's line": `GET events/_search ${PRETTY}`,
      "a host and port": `POST localhost:9200/events/_search\n${PRETTY}`,
      "a domain": `POST es.example.com/events/_search\n${BODY}`,
      "a variable for the host": `POST {{host}}/events/_search\n${BODY}`,
      "raw HTTP": `POST /events/_search HTTP/1.1\r\nHost: es:9200\r\nContent-Type: application/json\r\n\r\n${BODY}`,
      "a body beside ?source=": `GET events/_search?source={}\n${BODY}`,
      "a client's body": json({ index: "events", body: HUGE }),
      "a client's body as text": json({ index: ["events"], size: 0, routing: "a", body: BODY }, null, 2),
      "a newer client's parameters": json({ index: "events", ignore_unavailable: true, ...HUGE }),
      "a client's msearch": json({ searches: [{ index: "events" }, HUGE] }),
      "a client's trace": json({ method: "POST", path: "/events/_search", querystring: "size=0", body: BODY }),
      "Kibana's own request": json({ params: { index: "events", body: HUGE } }),
      "Grafana's inspector": inspector({ url: "api/datasources/proxy/1/_msearch?a=5", method: "POST", data: LINES }),
      "a slow-log line in JSON": json({ message: "[events][0]", search_type: "QUERY_THEN_FETCH", source: BODY }),
      "a plain slow log": [plainLog(), plainLog(BODY, "i.s.s.query", 1), plainLog(BODY, "i.s.s.fetch ")].join("\n"),
      "Copy as cURL": `curl -XGET "http://localhost:9200/events/_search" -H "kbn-xsrf: reporting" -d'\n${PRETTY}'`,
      "curl on several lines": `$ curl -s -u 'a:b/_c' \\\n  localhost:9200/events/_search \\\n  --json '${BODY}' | jq '{took}'`,
      "curl with double quotes": `curl "$ES/events/_search" -d ${json(BODY)}`,
      "a browser's curl": `curl 'https://es/_msearch' --data-raw $'${LINES.replaceAll("\n", "\\n")}' --compressed`,
      "curl with a here-document": `curl es/events/_search --data-binary @- <<'EOF'\n${PRETTY}\nEOF\n`,
      "a Markdown fence": `\`\`\`console\nGET events/_search\n${PRETTY}\n\`\`\`\n`,
      "a fence around curl": `~~~sh\ncurl es/events/_search -d '${BODY}'\n~~~`,
    }),
  )("read %s", async (_, paste) => {
    const rejected = { action: "reject", searches: [{ targets: ["events"], error: { id: "too-many-buckets" } }] };
    expect(await explain(paste, { config })).toMatchObject(rejected);
    expect((await onPage(paste)).body).toMatchObject(rejected);
    expect(await replayed(paste)).toMatchObject({
      pass: 0,
      reject: 1,
      fingerprints: [{ index: "events" }],
      unreadable: { count: 0 },
    });
  });

  const terms = { field: "a" };
  test.each([
    [json({ agg: {} }), '"agg" is not a key of a search. Did you mean "aggs"?'],
    [json({ size: 0, aggregation: {} }), 'Did you mean "aggregations"?'],
    [json({ took: 1, hits: {}, aggregations: {} }), '"took" is not a key'],
    [json({ index: "a", body: { agg: {} } }), '"agg" is not a key'],
    [json({ index: "a", size: 0, agg: {} }), '"agg" is not a key'],
    [json({ index: "a", body: null }), "Expected a JSON object"],
    [ndjson({ index: "a" }, { agg: {} }), '"agg" is not a key'],
    [ndjson({ index: "a", agg: {} }, {}), '"agg" is not a key'],
    [json({ "my secret": 1 }), "One key is not a key"],
    [json({ aggs: [] }), "must be an object of named aggregations"],
    [json({ aggs: { terms } }), '"terms" in "aggs" needs one type'],
    [json({ aggs: { a: { terms, agg: {} } } }), 'has "terms" and "agg"'],
    [json({ aggs: { a: { terms: { ...terms, aggs: {} } } } }), "inside its type"],
    [json({ query: { match_all: {}, aggs: {} } }), 'inside "query"'],
    [json({ aggs: { a: { date_histogram: { fixed_interval: "$__interval" } } } }), "has a variable"],
    [json({ query: "FROM events" }), "POST _query"],
    [`GET events/_count\n${BODY}`, '"size" is not a key'],
    [json({ id: "stored", params: { index: "a", size: 5 } }), "Render the template"],
    ["GET events/_search aggs", "Only a JSON body"],
    ["GET events/_search?pretty -d @body.json", "Only a JSON body"],
    ["GET events/_search?size=0 {aggs: {}}", "not valid JSON"],
    ["GET /a/b/c/_search", "cannot be told"],
    [inspector({ url: "api/ds/query", data: { queries: [{ refId: "A" }] } }), "Grafana's settings"],
    [plainLog(BODY.slice(0, 50)), "cut off"],
    ["curl es/events/_search -d @search.json", "Paste the body itself"],
    ["curl es/events/_search -T search.json", "after -d"],
    [`curl es/events/_search '${BODY}'`, "after -d"],
    [`curl es/events/_search -d '${BODY}`, "not closed"],
  ])("refuse %j", async (paste, cause) => {
    await expect(explain(paste)).rejects.toThrow(cause);
    expect(await onPage(paste)).toMatchObject({
      status: 400,
      body: { error: { reason: expect.stringContaining(cause) } },
    });
    const report = await replayed(paste);
    expect(report).toMatchObject({ pass: 0, rewrite: 0, reject: 0 });
    expect(report.unreadable.first[0]?.reason).toContain(cause);
  });
});

test.each([
  ["a Buffer", Buffer.from(BODY)],
  ["UTF-16", Buffer.from(`\ufeff${BODY}`, "utf16le")],
  ["a view of other bytes", new TextEncoder().encode(`xx${BODY}`).subarray(2)],
  ["an ArrayBuffer", new TextEncoder().encode(BODY).buffer],
  ["a builder", { toJSON: () => HUGE }],
  ["a byte-order mark", `\ufeff${BODY}`],
  ["backticks", `\`${BODY}\``],
  ["a fence in prose", `This fails:\n\`\`\`json\n${PRETTY}\n\`\`\`\nWhy?`],
  [
    "the search that Grafana's server ran",
    inspector(
      { data: { queries: [] } },
      { results: { A: { frames: [{ schema: { meta: { executedQueryString: BODY } } }] } } },
    ),
  ],
])("the library reads %s", async (_, given) => {
  expect(await explain(given, { config })).toMatchObject({ action: "reject" });
});

test.each([[Promise.resolve(HUGE)], [new Map(Object.entries(HUGE))], [{ aggs: new Map() }], [undefined]])(
  "the library refuses %o",
  (given) => expect(explain(given as object)).rejects.toMatchObject({ id: "bad-request" }),
);

test.each([
  ["remote:logs/_search", "remote:logs"],
  ["/remote:2024/_search", "remote:2024"],
  ["logs.app/_search", "logs.app"],
  ["logs.app/_doc/_search", "logs.app"],
])("%s starts with no host", (path, index) => {
  expect(readSearches(`GET ${path}`)).toMatchObject([{ targets: [index] }]);
});

test("replay reads pastes one after another, and a broken one spoils no other", async () => {
  const pastes = ["{", LINES, "# slow", `GET a/_search\n${PRETTY}`, "GET b/_search\n{", plainLog(), PRETTY];
  const report = await replayed(pastes.join("\n\n"));
  expect(report).toMatchObject({ pass: 0, reject: 4, unreadable: { count: 2 } });
});

test("a body that slipped out of its fence is not dropped", () => {
  expect(() => readSearches(`~~~\nGET events/_search\n~~~\n${BODY}`)).toThrow("JSON outside");
});

test.each(["curl @- <<a", "GET a:1.", "GET { ", "[a][1] , source[", "`", "curl '' $"])(
  "a megabyte of %j is soon refused",
  (text) => {
    const before = process.cpuUsage();
    expect(() => readSearches(text.repeat(2 ** 20 / text.length))).toThrow("[bucketguard:");
    expect(process.cpuUsage(before).user).toBeLessThan(3e6);
  },
);

test("a plain slow log tells the caller's X-Opaque-Id", async () => {
  const policies = [{ name: "exports", match: { header: { "x-opaque-id": "export-7" } } }];
  expect((await replayed(plainLog(), { policies })).fingerprints).toMatchObject([{ policy: "exports" }]);
});

test.each(["explain", "replay"])("%s exits 2 on what it does not understand, and names the key", async (command) => {
  const { status, stdout, stderr } = await runCli([command, "-"], json({ size: 0, agg: {} }));
  expect(status).toBe(2);
  expect(stdout + stderr).toContain('"agg" is not a key');
});
