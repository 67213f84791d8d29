import { expect, test } from "vitest";
import { guardedStub, ndjson } from "../../proxy/fixtures.ts";

const SETTINGS = {
  upstream: { auth: { username: "guard", password: "secret" }, tiers: { data_frozen: { indices: ["logs-old"] } } },
  defaults: { tiers: { exclude: ["data_frozen"] } },
};
const CALLER = { authorization: "Basic YTpi" };

/** Its `_field_caps` answers with `status`. */
async function setUp(status: number) {
  const [asked, searched]: string[][] = [[], []];
  const handle = (request, response) => {
    const isView = request.url.includes("_field_caps");
    (isView ? asked : searched).push(request.url);
    request.resume();
    response.writeHead(isView ? status : 200, { "content-type": "application/json" });
    response.end(JSON.stringify({ indices: ["logs-new", "logs-old"] }));
  };
  const indices = { "logs-new": [], "logs-old": [] };
  const { guard } = await guardedStub(SETTINGS, { engine: "opensearch@2.19.6", indices, handle });
  return { guard, asked, searched };
}

test.for([
  [200, true],
  [429, true],
  [503, true],
  [400, false],
  [403, false],
] as const)("where asking what a caller reads ends in %i, the index list is used: %s", async ([status, isUsed]) => {
  const { guard, searched } = await setUp(status);
  const reply = await guard.request("POST", "/logs-*/_search", {}, CALLER);
  expect(searched.join().includes("-logs-old")).toBe(isUsed);
  expect(reply.headers.warning).toContain(isUsed ? "excluded data_frozen" : "may still be read");
});

test("an _msearch asks a few times, however many patterns it has", async () => {
  const { guard, asked } = await setUp(200);
  const lines = ndjson(...Array.from({ length: 200 }, (_, n) => [{ index: `logs-*,other-${n}*` }, {}]).flat());
  expect((await guard.request("POST", "/_msearch", lines, CALLER)).status).toBe(200);
  expect(asked).toHaveLength(33);
});
