import { expect, test } from "vitest";
import { NO_RECORDED_SEARCHES, recordedSearches } from "../../engines/corpus.ts";
import { fingerprint } from "../../src/search/fingerprint.ts";

const PANEL = `{
  "query": {"bool": {"filter": [{"terms": {"host": ["a"]}}, {"range": {"time": {"gte": "now-1h"}}}]}},
  "aggs": {"a": {"date_histogram": {"field": "time", "fixed_interval": "30s"}}}
}`;
const of = (text: string): string => fingerprint(JSON.parse(text));

test.each([
  ["now-1h", "now-7d"],
  ['["a"]', '["b", "c"]'],
  ['"fixed_interval": "30s"', '"calendar_interval": "1h"'],
  [/(\{"terms.*?\}\}), (\{"range.*?\}\}\})/, "$2, $1"],
])("stays when %s becomes %s", (from, to) => {
  const refreshed = PANEL.replace(from, to);
  expect(refreshed).not.toBe(PANEL);
  expect(of(refreshed)).toBe(of(PANEL));
});

test.each([
  ['"field": "time"', '"field": "created"'],
  ['"host"', '"user"'],
  ["date_histogram", "histogram"],
])("changes when %s becomes %s", (from, to) => {
  expect(of(PANEL.replace(from, to))).not.toBe(of(PANEL));
});

test("groups the refreshes of recorded panels, and no panels that read different fields", ({ skip }) => {
  skip(recordedSearches.length === 0, NO_RECORDED_SEARCHES);
  const fieldsByPrint = new Map<string, string>();
  for (const text of recordedSearches.filter(Boolean)) {
    expect(of(text.replace(/20\d\d-\d\d-\d\dT/g, "2031-01-01T"))).toBe(of(text));
    const fields = [...new Set(text.match(/"field":"[^"]*"/g))].sort().join();
    expect(fieldsByPrint.get(of(text)) ?? fields).toBe(fields);
    fieldsByPrint.set(of(text), fields);
  }
});

test("fields of one length that end alike keep their own fingerprints", () => {
  const [host, port] = ["host", "port"].map((field) => ({ terms: { field } }));
  const prints = [host, port, host, port].map((body) => fingerprint(body));
  expect(prints[0]).not.toBe(prints[1]);
  expect(prints.slice(2)).toEqual(prints.slice(0, 2));
});

test("a search whose names spell out another's structure does not lend it its fingerprint", () => {
  const plain = { a: { b: 1 }, c: 2 };
  for (const name of ["a{b.}c", "a{1 b.}1 c", "1 a{1 b.}1 c"]) {
    const lookalike = fingerprint({ [name]: 2 });
    expect(fingerprint(plain)).not.toBe(lookalike);
  }
});
