import { expect, onTestFinished, test, vi } from "vitest";
import { guardedStub, ndjson } from "../../proxy/fixtures.ts";

const SETTINGS = {
  upstream: { auth: { username: "guard", password: "secret" }, tiers: { data_frozen: { indices: ["logs-old"] } } },
  defaults: { tiers: { exclude: ["data_frozen"] } },
};
const CALLER = { authorization: "Basic YTpi" };

/** Its `_field_caps` answers as `view` says. */
async function setUp(status: number, readable = ["logs-new", "logs-old"]) {
  const view = { status, readable };
  const [asked, searched]: string[][] = [[], []];
  const handle = (request, response) => {
    const isView = request.url.includes("_field_caps");
    (isView ? asked : searched).push(request.url);
    request.resume();
    response.writeHead(isView ? view.status : 200, { "content-type": "application/json" });
    response.end(JSON.stringify({ indices: view.readable }));
  };
  const indices = { "logs-new": [], "logs-old": [] };
  const { guard } = await guardedStub(SETTINGS, { engine: "opensearch@2.19.6", indices, handle });
  return { guard, view, asked, searched };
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

test("a cluster that turns busy does not show a caller the indices that it could not read", async () => {
  const { guard, view, asked } = await setUp(200, ["logs-new"]);
  const warning = async (caller) => (await guard.request("POST", "/logs-*/_search", {}, caller)).headers.warning;
  expect(await warning(CALLER)).toBeUndefined();

  view.status = 503;
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => void vi.useRealTimers());
  for (const questions of [2, 3]) {
    vi.advanceTimersByTime(31_000);
    expect([await warning(CALLER), asked.length]).toEqual([undefined, questions]);
  }
  expect(await warning({ authorization: "Basic Yzpk" })).toContain("excluded data_frozen");
});

test("an _msearch asks a few times, however many patterns it has", async () => {
  const { guard, asked } = await setUp(200);
  const lines = ndjson(...Array.from({ length: 200 }, (_, n) => [{ index: `logs-*,other-${n}*` }, {}]).flat());
  expect((await guard.request("POST", "/_msearch", lines, CALLER)).status).toBe(200);
  expect(asked).toHaveLength(33);
});
