import fc from "fast-check";
import { expect, test } from "vitest";
import { findRoute, withTargets } from "../../src/proxy/endpoints/routes.ts";
import { readParams, withParams } from "../../src/proxy/http/url.ts";
import { readDate } from "../../src/search/dates.ts";
import { type Engine, parseEngine } from "../../src/search/engine.ts";
import { GuardError } from "../../src/search/errors.ts";
import { applyPathFilter, readPathFilter } from "../../src/search/filter-path.ts";
import { toJsonText } from "../../src/search/formats.ts";
import { parseDocument, stringify } from "../../src/search/json.ts";
import { frameSearches } from "../../src/search/msearch.ts";
import { readZone } from "../../src/search/zones.ts";
import { NOW } from "../support/searches.ts";

fc.configureGlobal({ seed: 1, numRuns: 1000 });

const ENGINE = parseEngine("elasticsearch@7.17") as Engine;
const madeOf = (...pieces: string[]) => fc.string({ unit: fc.constantFrom(...pieces), maxLength: 12 });
const objects = fc.dictionary(fc.string(), fc.jsonValue({ maxDepth: 3 })).map((value) => JSON.stringify(value));

/** Undefined where the guard refuses. Any other error fails the test. */
function unlessRefused<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof GuardError) return undefined;
    throw error;
  }
}

test("date math gives a finite time or none, and rounds up to no less than it rounds down", () => {
  const anchors = fc.constantFrom("now", "2026-03-29||", "2026-02-30T25||", "1700000000||", "0000||", "");
  const math = madeOf(
    "+1M",
    "-7d",
    "/d",
    "/w",
    "/y",
    "+9999999999y",
    `-${"9".repeat(30)}h`,
    `+${"9".repeat(170)}w`,
    "/",
    "1",
  );
  const zones = fc.constantFrom("UTC", "Europe/Berlin", "+05:30", "nowhere").map(readZone);
  fc.assert(
    fc.property(anchors, math, zones, (anchor, steps, zone) => {
      const read = (roundUp: boolean) => readDate(anchor + steps, { now: NOW, zone, roundUp, prefer: "latest" });
      const [down, up] = [read(false), read(true)];
      expect([down ?? 0, up ?? 0].every(Number.isFinite)).toBe(true);
      expect(down ?? -Infinity).toBeLessThanOrEqual(up ?? Infinity);
    }),
  );
});

test("a path keeps its endpoint under new targets", () => {
  const starts = madeOf("/", "/", "a", "_doc", "_all", "%", "%2F", ",", ".", ";");
  const ends = fc.constantFrom("/_search", "/_msearch/template/", "/_count?a=/", "/_plugins/_asynchronous_search");
  fc.assert(
    fc.property(starts, ends, (start, end) => {
      const url = `/${start}${end}`;
      const route = findRoute("POST", url, ENGINE);
      fc.pre(route !== undefined);
      const again = findRoute("POST", withTargets(url, route, ["x*", "-<y/z>"]), ENGINE);
      expect(again).toMatchObject({ endpoint: route.endpoint, index: "x*,-<y/z>" });
    }),
  );
});

test("setting a parameter changes no other", () => {
  fc.assert(
    fc.property(madeOf("q", "a", "=", "&", ";", "#", "%", "%71", "+", "?"), fc.string(), (query, value) => {
      const url = `/_search?${query}`;
      expect(readParams(withParams(url, new Map([["q", value]])))).toEqual(new Map([...readParams(url), ["q", value]]));
    }),
  );
});

test("_msearch lines are paired in order, blank or not", () => {
  const line = madeOf("{}", " ", "\r", "é");
  fc.assert(
    fc.property(fc.array(fc.tuple(line, line), { minLength: 1 }), fc.boolean(), (pairs, skipsOne) => {
      const bytes = Buffer.from(`${skipsOne ? "\n" : ""}${pairs.flat().join("\n")}\n`);
      const frames = frameSearches(bytes, skipsOne ? "skipped" : "header");
      const read = frames.map(({ header, body }) =>
        [header, body].map(({ start, end }) => bytes.toString("utf8", start, end)),
      );
      expect(read).toEqual(pairs);
    }),
  );
});

test("JSON is read as JSON.parse reads it, whatever surrounds it", () => {
  fc.assert(
    fc.property(objects, fc.string(), (json, trailing) => {
      const { body } = parseDocument(`/* { */ // "\n${json}${trailing}`);
      expect(JSON.parse(stringify(body))).toEqual(JSON.parse(json));
    }),
  );
});

test("a filter that matches nothing takes nothing away", () => {
  fc.assert(
    fc.property(objects, (json) => void expect(applyPathFilter(json, readPathFilter("-**.no-such-key"))).toBe(json)),
  );
});

test("junk in any format is read as an object or refused", () => {
  const pieces = [
    "{",
    "}",
    "[",
    "]",
    '"',
    "\\",
    ": ",
    ",",
    "/*",
    "//",
    "\n",
    "- ",
    "a",
    "0",
    "_",
    "1.0",
    "0x",
    "*",
    "&",
    "!",
  ];
  const junk = fc.oneof(
    madeOf(...pieces).map((text) => Buffer.from(`a: ${text}`)),
    madeOf(...pieces).map((text) => Buffer.from(`{"a":${text}}`)),
    fc.uint8Array().map((bytes) => Buffer.from([0xa1, 0x61, 0x61, ...bytes])),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  );
  fc.assert(
    fc.property(junk, fc.constantFrom("json", "yaml", "cbor"), (bytes, format) => {
      expect(unlessRefused(() => parseDocument(toJsonText(bytes, format, ENGINE)).body) ?? {}).toBeTypeOf("object");
    }),
    { numRuns: 3000 },
  );
});
