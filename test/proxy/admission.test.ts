import { expect, test, vi } from "vitest";
import { send } from "../../engines/guard.ts";
import { parseConfig } from "../../src/config/load.ts";
import { explain } from "../../src/explain/explain.ts";
import { guardedStub, ndjson, termsOf } from "./fixtures.ts";

const HEAVY = termsOf(20_000);
const LIGHT = termsOf(5);
const as = (user) => ({ authorization: `Basic ${btoa(`${user}:secret`)}` });

/** The stub answers a search only when the test says so. */
async function holding(settings = {}) {
  const held = [];
  const handle = (request, response) => {
    const answer = (body = { took: 1, hits: {} }, status = 200) =>
      response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
    request.resume().on("end", () => held.push({ url: request.url, answer, cut: () => response.destroy() }));
  };
  const { guard } = await guardedStub({ admission: { heavy: 1 }, ...settings }, { handle });
  const roster = async () => (await send(guard.adminUrl, "GET", "/admission")).body;
  const waiting = async () => (await roster()).callers.reduce((sum, row) => sum + row.waiting, 0);
  return {
    guard,
    held,
    roster,
    search: (name, body, headers) => guard.request("POST", `/${name}/_search`, body, headers),
    /** Waits until these have reached the cluster, and that many others wait. */
    async expectAt(names, waiters) {
      await vi.waitFor(
        async () => expect([held.map(({ url }) => url.split("/")[1]), await waiting()]).toEqual([names, waiters]),
        { timeout: 10_000 },
      );
      return held.at(-1);
    },
  };
}

test("heavy searches take turns by caller, and a light one passes them", async () => {
  const { guard, search, expectAt, roster } = await holding();
  const replies = [search("a1", HEAVY, as("ann"))];
  const first = await expectAt(["a1"], 0);
  replies.push(search("a2", HEAVY, as("ann")));
  await expectAt(["a1"], 1);
  replies.push(search("b1", HEAVY, as("bob")), search("light", LIGHT, as("ann")));
  (await expectAt(["a1", "light"], 2)).answer();

  const { limit, callers } = await roster();
  expect([limit, callers]).toMatchObject([
    1,
    [
      { user: "ann", running: 1, waiting: 1 },
      { user: "bob", waiting: 1 },
    ],
  ]);
  expect(JSON.stringify(callers)).not.toMatch(/secret|Basic/);
  expect((await send(guard.adminUrl, "GET", "/metrics")).body).toContain(
    'bucketguard_heavy_searches{state="waiting"} 2',
  );

  first.answer();
  (await expectAt(["a1", "light", "b1"], 1)).answer();
  (await expectAt(["a1", "light", "b1", "a2"], 0)).answer();
  expect((await Promise.all(replies)).map(({ status }) => status)).toEqual([200, 200, 200, 200]);
});

test("a turn comes back after an error, a broken connection, and a caller that leaves", async () => {
  const { guard, search, expectAt } = await holding();
  const leaving = new AbortController();
  const init = {
    method: "POST",
    body: JSON.stringify(HEAVY),
    headers: { "content-type": "application/json" },
    signal: leaving.signal,
  };
  const replies = [search("error", HEAVY)];
  (await expectAt(["error"], 0)).answer({ error: {} }, 500);
  replies.push(search("cut", HEAVY));
  (await expectAt(["error", "cut"], 0)).cut();
  for (const waiters of [0, 1]) {
    fetch(`${guard.url}/left/_search`, init).catch(() => {});
    await expectAt(["error", "cut", "left"], waiters);
  }
  replies.push(search("last", HEAVY, as("ann")));
  await expectAt(["error", "cut", "left"], 2);
  leaving.abort();
  (await expectAt(["error", "cut", "left", "last"], 0)).answer();
  expect((await Promise.all(replies)).map(({ status }) => status)).toEqual([500, 502, 200]);
});

test("past admission.wait, a search gets 429 and when to retry", async () => {
  const { search, expectAt } = await holding({ admission: { heavy: 1, wait: "100ms" } });
  const reply = search("a", HEAVY);
  const running = await expectAt(["a"], 0);
  const { status, headers, body } = await search("b", HEAVY);
  expect([status, headers["retry-after"], body.error.reason]).toEqual([
    429,
    "1",
    expect.stringContaining("[bucketguard:busy]"),
  ]);
  running.answer();
  await reply;
});

test("a search with no aggregation is heavy once it was slow", async () => {
  const { search, expectAt } = await holding();
  const wildcard = (value) => ({ query: { wildcard: { message: value } } });
  const replies = [search("w", wildcard("*a*"))];
  const slow = await expectAt(["w"], 0);
  slow.answer({ took: 1050, hits: {} });
  await replies[0];
  replies.push(search("w", wildcard("*b*")), search("w", wildcard("*c*")));
  (await expectAt(["w", "w"], 1)).answer({ took: 1050, hits: {} });
  (await expectAt(["w", "w", "w"], 0)).answer();
  await Promise.all(replies);
});

test("a trial that was within the budget, and quick, waits no more, and one with other filters does", async () => {
  const { search, expectAt } = await holding();
  // No probe can match this query, so only a trial can tell.
  const trial = (value) => ({ ...termsOf(1_000_000), query: { term: { a: value } }, terminate_after: 5 });
  const replies = [search("quick", trial(1))];
  (await expectAt(["quick"], 0)).answer();
  await replies[0];
  replies.push(search("heavy", HEAVY));
  const heavy = await expectAt(["quick", "heavy"], 0);
  replies.push(search("quick", trial(1)), search("quick", trial(2)));
  (await expectAt(["quick", "heavy", "quick"], 1)).answer();
  heavy.answer();
  (await expectAt(["quick", "heavy", "quick", "quick"], 0)).answer();
  await Promise.all(replies);
});

test("under a number, an asynchronous search holds its turn until a poll shows its end", async () => {
  const { guard, search, expectAt } = await holding();
  const submitted = guard.request("POST", "/a/_async_search", HEAVY);
  (await expectAt(["a"], 0)).answer({ id: "x", is_running: true });
  await submitted;
  const replies = [search("b", HEAVY), guard.request("GET", "/_async_search/x")];
  (await expectAt(["a", "_async_search"], 1)).answer({ id: "x", is_running: false });
  (await expectAt(["a", "_async_search", "b"], 0)).answer();
  await Promise.all(replies);
});

test("an _msearch runs no more heavy searches at once than it has places", async () => {
  const { guard, expectAt, roster } = await holding({ admission: { heavy: 2 } });
  const reply = guard.request("POST", "/m/_msearch", ndjson({}, HEAVY, {}, LIGHT, {}, HEAVY, {}, HEAVY));
  const { url, answer } = await expectAt(["m"], 0);
  expect([url, (await roster()).callers[0].running]).toEqual(["/m/_msearch?max_concurrent_searches=2", 3]);
  answer({ responses: [] });
  await reply;
});

test.for([{ defaults: { mode: "observe" } }, { admission: { heavy: "off" } }])(
  "%j delays nothing",
  async (settings) => {
    const { search, expectAt } = await holding(settings);
    for (const name of ["a", "a"]) search(name, HEAVY).catch(() => {});
    await expectAt(["a", "a"], 0);
  },
);

test("explain says whether a search is heavy", async () => {
  const isHeavy = async (body) => (await explain(body)).searches[0].heavy;
  expect([await isHeavy(HEAVY), await isHeavy(LIGHT)]).toEqual([true, false]);
});

test.for([{ heavy: 0 }, { heavy: "many" }, { wait: 5 }, { wait: "30d" }])("admission: %j is refused", (admission) => {
  expect(() => parseConfig({ admission })).toThrow(`admission.${Object.keys(admission)}`);
});
