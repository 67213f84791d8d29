import { deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import { decode as decodeCbor, encode as encodeCbor } from "cbor2";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { parse as parseYaml, stringify as toYaml } from "yaml";
import { bulk } from "../../engines/events.ts";
import { type GuardResponse, type RunningGuard, send, startGuard } from "../../engines/guard.ts";
import { histogramOf, ndjson, STRICT } from "../proxy/fixtures.ts";
import { ENGINE_IDS, onEngines, uniqueName } from "../support/shared-engines.ts";

const index = uniqueName("spellings");
const SEARCH = `/${index}/_search`;
const MSEARCH = `/${index}/_msearch`;
const YAML = { "content-type": "application/yaml" };
const VENDOR_TYPE = "application/vnd.elasticsearch+json; compatible-with=8";

const termsOf = (size: number) => `{"size":0,"aggs":{"a":{"terms":{"field":"n","size":${size}}}}}`;
const utf16 = (text: string) => Buffer.from(text, "utf16le");
const utf32 = (text: string) => Buffer.from(Uint32Array.from(text, (letter) => letter.charCodeAt(0)).buffer);
const inUrl = (text: string) => `source_content_type=application/json;source=${encodeURIComponent(text)}`;

type Spelling = (json: string) => [path: string, body?: string | Buffer, headers?: Record<string, string>];

const SPELLINGS: Record<string, Spelling> = {
  "?source= and ;": (json) => [`${SEARCH}?${inUrl(json)}`],
  "odd slashes": (json) => [`${SEARCH}///`, json],
  "an encoded ?index=": (json) => [`/_search?%69ndex=${index}`, json],
  gzip: (json) => [SEARCH, gzipSync(json), { "content-encoding": "gzip" }],
  deflate: (json) => [SEARCH, deflateSync(json), { "content-encoding": "deflate" }],
  "raw deflate": (json) => [SEARCH, deflateRawSync(json), { "content-encoding": "deflate" }],
  "a vendor type": (json) => [SEARCH, json, { "content-type": VENDOR_TYPE, accept: VENDOR_TYPE }],
  comments: (json) => [SEARCH, `// {"size":1}\n${json.replaceAll(":", '/* " } */:')}`],
  "a byte-order mark": (json) => [SEARCH, `\ufeff${json}`],
  "UTF-16LE": (json) => [SEARCH, utf16(`\ufeff${json}`)],
  "UTF-16BE": (json) => [SEARCH, utf16(json).swap16()],
  "UTF-32": (json) => [SEARCH, utf32(json)],
  YAML: (json) => [SEARCH, toYaml(JSON.parse(json)), YAML],
  CBOR: (json) => [SEARCH, Buffer.from(encodeCbor(JSON.parse(json))), { "content-type": "application/cbor" }],
  "numbers as text": (json) => [SEARCH, json.replace(/(\d+)}/, '"$1e0"}')],
  "escaped keys": (json) => [SEARCH, json.replace("aggs", "\\u0061ggs").replaceAll("size", "siz\\u0065")],
  "a name like __proto__": (json) => [SEARCH, json.replace('"a"', '"__proto__"')],
  "aggregations, then aggs": (json) => [SEARCH, json.replace("{", '{"aggregations":{"b":{"max":{"field":"n"}}},')],
  "a duplicate key": (json) => [SEARCH, json.replace("{", '{"size":0,')],
  "trailing content": (json) => [SEARCH, `${json} {}`],
  "_msearch with CRLF and a blank header": (json) => [MSEARCH, `\r\n${json}\r\n`],
  "_msearch with trailing content": (json) => [MSEARCH, `{} {}\n${json} {}\n`],
  "_msearch in ?source=": (json) => [`${MSEARCH}?${inUrl(ndjson({}, json))}`],
  "_msearch in UTF-16": (json) => [MSEARCH, utf16(ndjson({}, json)).swap16()],
  "_msearch with index and indices": (json) => ["/_msearch", ndjson({ index, indices: "off" }, json)],
  "_msearch with indices and index": (json) => ["/_msearch", ndjson({ indices: "off", index }, json)],
};

const aggregationsOf = ({ body }: GuardResponse) => (body.responses?.[0] ?? body).aggregations;
const withoutTimes = (value: unknown) => JSON.parse(JSON.stringify(value).replace(/"took":\d+/g, '"took":0'));

onEngines(ENGINE_IDS, (engine) => {
  let guard: RunningGuard;
  let plainCosts: unknown[];
  beforeAll(async () => {
    await bulk(
      engine,
      index,
      Array.from({ length: 60 }, (_, n) => ({ n })),
    );
    const policies = [{ name: "off", match: { index: ["off"] }, mode: "off" }];
    guard = await startGuard({ upstream: { urls: [engine.url] }, defaults: STRICT, policies });
    const plain = await Promise.all([5, 500].map((size) => ask(guard.url, [SEARCH, termsOf(size)])));
    plainCosts = plain.map(({ headers }) => headers["x-bucketguard-estimate"]);
  });
  afterAll(async () => {
    await guard.close();
    await engine.request("DELETE", `/${index}`);
  });

  const ask = (url: string, [path, body, headers]: ReturnType<Spelling>) =>
    send(url, "GET", path, body, { "content-type": "application/json", accept: "application/json", ...headers });

  test.each(Object.entries(SPELLINGS))("%s gets the verdicts of plain JSON", async (_, spell) => {
    const direct = await ask(engine.url, spell(termsOf(5)));
    const passed = await ask(guard.url, spell(termsOf(5)));
    expect(passed.headers).toMatchObject({ "x-bucketguard-action": "pass", "x-bucketguard-estimate": plainCosts[0] });
    expect([passed.status, aggregationsOf(passed)]).toEqual([direct.status, aggregationsOf(direct)]);

    const rewritten = await ask(guard.url, spell(termsOf(500)));
    expect(rewritten.headers).toMatchObject({
      "x-bucketguard-action": "rewrite",
      "x-bucketguard-estimate": plainCosts[1],
    });
    if (direct.status === 200)
      expect(Object.values(aggregationsOf(rewritten))).toMatchObject([{ buckets: { length: 50 } }]);
  });

  test("a rewrite of YAML keeps each scalar as this engine reads it", async () => {
    const scalars = "[yes, No, OFF, y, tRue, ~, .5, 5., +1.5, 1e3, -7, 010, 0o10, '1', 2020-01-01]";
    const yaml = `size: 0\naggs:\n  a:\n    terms: { field: n, size: 500 }\n    meta: { scalars: ${scalars} }\n`;
    const [direct, guarded] = [await ask(engine.url, [SEARCH, yaml, YAML]), await ask(guard.url, [SEARCH, yaml, YAML])];
    expect(guarded.body.aggregations.a).toMatchObject({
      meta: direct.body.aggregations.a.meta,
      buckets: { length: 50 },
    });
  });

  test("a key in overlong UTF-8 is unreadable", async () => {
    const body = Buffer.from(termsOf(500).replace("aggs", "\xc1\xa1ggs"), "latin1");
    expect((await ask(guard.url, [SEARCH, body])).body.error.reason).toContain("[bucketguard:unreadable]");
  });

  describe("beside a rejected _msearch item", () => {
    const answered = ndjson({}, { size: 0 }, {}, termsOf(5));
    const rejected = ndjson({}, histogramOf(100));
    const error = expect.objectContaining({ type: "too_many_buckets_exception" });

    test.each([
      ["pretty&typed_keys", 400],
      ["filter_path=took,responses.status,responses.aggregations", 400],
      ["filter_path=responses.hits.total,**.buckets.key", undefined],
      ["filter_path=-responses.hits,-took", 400],
      ["filter_path=-**.status,-**.took,-**.hits", undefined],
      ["filter_path=resp*.*s,-**.key,-**.hits&pretty", 400],
    ])("the others are answered as by the engine under ?%s", async (query, status) => {
      const direct = await engine.request("POST", `${MSEARCH}?${query}`, answered);
      const { body } = await guard.request("POST", `${MSEARCH}?${query}`, rejected + answered, {
        "accept-encoding": "gzip",
      });
      expect(body.responses.shift()).toEqual({ error, status });
      expect(withoutTimes(body)).toEqual(withoutTimes(direct.body));
    });

    test("an answer of which the filter keeps nothing holds its place", async () => {
      const { body } = await guard.request(
        "POST",
        `${MSEARCH}?filter_path=responses.aggregations`,
        answered + rejected,
      );
      expect(body).toEqual({ responses: [{}, { aggregations: expect.anything() }, { error }] });
    });

    test.each([
      ["yaml", "?format=yaml", {}],
      ["yaml", "", { accept: "application/yaml" }],
      ["cbor", "", { accept: "application/cbor" }],
    ])("the reply is in %s for %j and %j", async (format, query, headers) => {
      const read = async (body: string) => {
        const reply = await guard.request("POST", MSEARCH + query, body, headers);
        expect(reply.headers["content-type"]).toBe(`application/${format}`);
        return format === "yaml" ? parseYaml(reply.body) : decodeCbor(reply.bytes);
      };
      expect((await read(rejected + answered)).responses).toMatchObject([{ error }, { status: 200 }, { status: 200 }]);
      expect((await read(rejected)).responses).toMatchObject([{ error }]);
    });
  });
});
