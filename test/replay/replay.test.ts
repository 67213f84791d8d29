import { readdirSync, readFileSync } from "node:fs";
import { Readable } from "node:stream";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { parseConfig } from "../../src/config/load.ts";
import { replay } from "../../src/replay/replay.ts";
import { formatReplay } from "../../src/replay/text.ts";
import { UNKNOWN_ENGINE } from "../../src/search/engine.ts";
import { runCli } from "../cli/run-cli.ts";
import { histogramOf, ndjson, STRICT, termsOf, withLimits } from "../proxy/fixtures.ts";

function run(input: string | Buffer | Buffer[], settings: object = { defaults: STRICT }) {
  const chunks = Array.isArray(input) ? input : [Buffer.from(input)];
  return replay(Readable.from(chunks), { config: parseConfig(settings), cluster: { engine: UNKNOWN_ENGINE } });
}

const HEADER = { index: "logs" };
const THREE = ndjson(HEADER, termsOf(5), HEADER, termsOf(500), HEADER, histogramOf(100));

describe("_msearch format", () => {
  test.each(["enforce", "observe"])("is reported by fingerprint, the heaviest first, in mode %s", async (mode) => {
    expect(await run(THREE, { defaults: { ...STRICT, mode } })).toMatchObject({
      pass: 1,
      rewrite: 1,
      reject: 1,
      fingerprints: [
        { reject: 1, estimate: 100_000, line: 6, index: "logs", rules: ["too-many-buckets"] },
        { pass: 1, rewrite: 1, estimate: 500, line: 4, rules: ["clamp-size"] },
      ],
    });
  });

  test.each([
    ["a broken header", ['{"index":"lo', termsOf(5)], [1, 2]],
    ["a broken body", [HEADER, '{"size":'], [2]],
    ["a lost body", [HEADER], [1]],
    ["a title", ["searches of Monday"], [1]],
    ["another log's line", [{ type: "server", message: "started" }], [1]],
    ["a line that is too long", [HEADER, { query: "x".repeat(2000) }], [2]],
    ["blank lines", ["", " "], []],
  ])("%s shifts no later pair", async (_, lines, named) => {
    withLimits({ bodyBytes: 1000 });
    const report = await run(ndjson(...lines) + THREE);
    expect(report).toMatchObject({ pass: 1, rewrite: 1, reject: 1, unreadable: { count: named.length } });
    expect(report.unreadable.first.map(({ line }) => line)).toEqual(named);
    expect(report.fingerprints.map(({ index }) => index)).toEqual(["logs", "logs"]);
  });

  test("an index name in a legacy code page is not guessed at", async () => {
    const report = await run(Buffer.from(ndjson({ index: "café" }, termsOf(5)), "latin1"));
    expect(report).toMatchObject({ pass: 0, unreadable: { count: 2 } });
  });

  test("a header may be blank or empty, and so may a search", async () => {
    expect(await run(ndjson("", termsOf(5), {}, {}, HEADER, {}))).toMatchObject({ pass: 3, unreadable: { count: 0 } });
  });

  test.each([
    ["gzip", gzipSync(THREE)],
    ["CRLF", Buffer.from(THREE.replaceAll("\n", "\r\n"))],
    ["CR", Buffer.from(THREE.replaceAll("\n", "\r"))],
    ["UTF-16", Buffer.from(`\ufeff${THREE}`, "utf16le")],
    ["a byte-order mark and no last newline", Buffer.from(`\ufeff${THREE.trim()}`)],
  ])("is read with %s, a byte at a time", async (_, bytes) => {
    expect(await run([...bytes].map((byte) => Buffer.of(byte)))).toEqual(await run(THREE));
  });
});

describe("a slow log", () => {
  // Two searches on two shards, as each engine logged them.
  test.each(readdirSync("test/replay/slow-logs"))("of %s counts each search once", async (name) => {
    const policies = [{ name: "exports", match: { index: ["logs-*"], header: { "x-opaque-id": "export-*" } } }];
    const log = readFileSync(`test/replay/slow-logs/${name}`, "utf8");
    const report = await run(log, { policies });
    expect(report).toMatchObject({ pass: 1, reject: 1, rangeLost: 1, unreadable: { count: 0 } });
    expect(report.fingerprints[1]).toMatchObject({ estimate: 5, index: "logs-1", policy: "exports" });
    expect(await run(log + log)).toMatchObject({ pass: 2, reject: 2 });
  });

  const logged = (index: string, source: string, timestamp = "2020-01-02T00:00:00,000+0000") => ({
    timestamp,
    message: `[${index}][0]`,
    search_type: "QUERY_THEN_FETCH",
    source,
  });

  test("now is the line's own time", async () => {
    const query = { range: { t: { from: "2020-01-01T00:00:00Z", to: "now" } } };
    const source = JSON.stringify({ query, aggs: { a: { date_histogram: { field: "t", fixed_interval: "1h" } } } });
    expect((await run(ndjson(logged("a", source)))).fingerprints[0].estimate).toBe(25);
  });

  test("the lines of several indices are one search, unless they are far apart", async () => {
    const report = await run(ndjson(logged("a", "{}"), logged("b", "{}"), logged("c", "{}", "2020-01-03T00:00:00Z")));
    expect(report).toMatchObject({ pass: 2, fingerprints: [{ index: "a,b" }] });
  });

  test("a source that is cut off is named, and not quoted", async () => {
    const report = await run(ndjson(logged("a", '{"query":{"term":{"a":"secret'), logged("a", "{}")));
    expect(report).toMatchObject({
      pass: 1,
      unreadable: { first: [{ line: 1, reason: expect.stringMatching(/cut/) }] },
    });
    expect(JSON.stringify(report)).not.toContain("secret");
  });
});

test("with too many fingerprints, the heaviest stay and the totals are exact", async () => {
  const light = Array.from({ length: 4500 }, (_, at) => ndjson(HEADER, { aggs: { [at]: { terms: { field: "a" } } } }));
  const report = await run(THREE + light.join("") + THREE);
  expect(report).toMatchObject({
    pass: 4502,
    reject: 2,
    unlisted: 3502,
    fingerprints: { length: 1000, 0: { reject: 2 } },
  });
});

test("the text says what was not measured, and escapes a caller's text", async () => {
  const search = { aggs: { "\u001b[2J": { terms: { field: "a", size: 1e6 } } } };
  const text = formatReplay(await run(ndjson({ index: "\u001b[H" }, search), {}), false);
  expect(text).toContain("rest on no measurement");
  expect(text).toContain("\\u001b[2J");
  expect(text).not.toContain("\u001b");
});

test.each([
  ["-", THREE, 0, /^$/],
  ["-", "plain text\n", 2, /Found no search/],
  ["missing.ndjson", "", 2, /no such file/],
])("bucketguard replay %s, case %#", async (file, input, status, stderr) => {
  expect(await runCli(["replay", file], input)).toMatchObject({ status, stderr: expect.stringMatching(stderr) });
});
