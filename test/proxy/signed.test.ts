import { createHash, createHmac } from "node:crypto";
import { buffer } from "node:stream/consumers";
import { expect, test } from "vitest";
import { guardedStub, histogramOf, ndjson, termsOf } from "./fixtures.ts";

const SIGNED = ["accept", "content-type", "host", "x-amz-date"];
const sha256 = (text) => createHash("sha256").update(text).digest("hex");

/** Over all that SigV4 covers: the method, the path and query, the named headers and the body. */
function signature(method, url, headers, body) {
  const canonical = [method, url, ...SIGNED.map((name) => `${name}:${headers[name]}`), sha256(body)].join("\n");
  return `AWS4-HMAC-SHA256 SignedHeaders=${SIGNED.join(";")}, Signature=${createHmac("sha256", "key").update(canonical).digest("hex")}`;
}

async function setUp(defaults, answer = () => [200, { hits: {} }]) {
  const verified = [];
  const handle = async (request, response) => {
    const body = await buffer(request);
    const isValid = request.headers.authorization === signature(request.method, request.url, request.headers, body);
    if (isValid) verified.push(request.url);
    const [status, reply] = isValid ? answer() : [403, { message: "The signature does not match." }];
    response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(reply));
  };
  const { guard } = await guardedStub({ defaults }, { handle });
  function send(path, search) {
    const body = typeof search === "string" ? search : JSON.stringify(search);
    const headers = {
      accept: "*/*",
      "content-type": "application/json",
      host: "search.example",
      "x-amz-date": "20260101T000000Z",
    };
    return guard.request("POST", path, body, { ...headers, authorization: signature("POST", path, headers, body) });
  }
  return { send, verified };
}

test.for([
  ["a write", {}, "/logs/_doc", {}],
  ["a search with the guard off", { mode: "off" }, "/logs/_search", termsOf(5)],
  ["an undecided search with a filter", { buckets: { max: 100 } }, "/logs/_search?filter_path=hits", termsOf(500)],
  ["a search over a ceiling", { sizes: { maxSize: 10 } }, "/logs/_search", termsOf(500)],
  [
    "an _msearch with a filter",
    { buckets: { max: 100 } },
    "/_msearch?filter_path=responses.hits",
    ndjson({}, termsOf(500)),
  ],
])("%s arrives with all that was signed", async ([, defaults, path, body]) => {
  const { send, verified } = await setUp(defaults);
  expect((await send(path, body)).status).toBe(200);
  expect(verified).toEqual([path]);
});

test("a tier that cannot be excluded is told", async () => {
  const { send } = await setUp({ tiers: { exclude: ["data_frozen"] } });
  expect(await send("/logs/_search", {})).toMatchObject({
    status: 200,
    headers: { "x-bucketguard-action": "pass", warning: expect.stringContaining("signed request cannot be edited") },
  });
});

test.for([
  ["/logs/_search", histogramOf(100)],
  ["/_msearch", ndjson({}, termsOf(5), {}, histogramOf(100))],
])("what would be capped at %s is rejected", async ([path, body]) => {
  const { send, verified } = await setUp({});
  expect((await send(path, body)).body.error.reason).toContain("[bucketguard:too-many-buckets]");
  expect(verified).toEqual([]);
});

test("so is what fails its trial", async () => {
  const { send, verified } = await setUp({}, () => [503, { error: { type: "too_many_buckets_exception" } }]);
  expect((await send("/logs/_search", termsOf(100_000))).body.error.reason).toContain("[bucketguard:too-many-buckets]");
  expect(verified).toHaveLength(1);
});
