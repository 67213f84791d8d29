import { describe, expect, test } from "vitest";
import { send } from "../../engines/guard.ts";
import { parseConfig } from "../../src/config/load.ts";
import { fingerprint } from "../../src/search/fingerprint.ts";
import { countsOf } from "../proxy/every-endpoint.ts";
import { histogramOf, ndjson, termsOf } from "../proxy/fixtures.ts";
import { spawnGuard } from "../support/guard-process.ts";
import { LACKS_VALKEY } from "../support/valkey.ts";
import { admin, as, guardsOf, startNode, view, within } from "./fixtures.ts";

const HEAVY = { ...termsOf(20_000), query: { wildcard: { message: "*secret*" } } };
const TEAMS = [{ name: "data", match: { user: ["ann", "bob"] } }];
const EVERY_KIND = [
  ["/logs/_search", {}],
  ["/logs/_msearch", ndjson({}, {})],
  ["/logs/_async_search", {}],
  ["/logs/_count", {}],
  ["/_search/scroll", { scroll_id: "x" }],
  ["/_search", { pit: { id: "x" } }],
  ["/_query", { query: "FROM logs" }],
  ["/_sql", { cursor: "x" }],
  ["/_plugins/_ppl", { query: "source=logs" }],
];
const errorIn = ({ body }) => (body.responses?.[0] ?? body).error?.reason;

for (const withStore of [false, true]) {
  describe.skipIf(withStore && LACKS_VALKEY)(withStore ? "from another replica" : "in one process", () => {
    test("the holder comes first, each waiter says why, and either can be cancelled", async () => {
      const { guard, operator, node } = await guardsOf(withStore, { admission: { heavy: 1 }, teams: TEAMS });
      const holder = guard.request("POST", "/stuck/_search", HEAVY, as("ann", { "x-panel-id": "4" }));
      await within(5000, () => expect(node.open).toBe(1));
      const waiters = [1, 2, 3].map(() => guard.request("POST", "/logs/_search", HEAVY, as("eve")));
      const now = await within(5000, async () => {
        const seen = await view(operator, "/searches");
        expect(seen.searches).toHaveLength(4);
        return seen;
      });
      expect(now).toMatchObject({
        replicas: withStore ? 2 : 1,
        users: [
          { user: "ann", running: 1 },
          { user: "eve", waiting: 3 },
        ],
      });
      expect(now.searches.slice(0, 2)).toMatchObject([
        {
          user: "ann",
          team: "data",
          panel: "panel 4",
          state: "running",
          indices: ["stuck"],
          summary: "terms of host, where wildcard on message",
        },
        { user: "eve", team: "eve", state: "waiting", waitReason: "limit", threads: 0 },
      ]);
      expect(JSON.stringify(now)).not.toContain("secret");

      await admin(operator, "DELETE", `/searches/${now.searches[1].id}`);
      expect(errorIn(await Promise.race(waiters))).toContain("[bucketguard:cancelled]");
      await admin(operator, "DELETE", `/searches/${now.searches[0].id}`);
      expect([(await holder).status, errorIn(await holder)]).toEqual([400, expect.stringContaining("cancelled")]);
      await within(5000, () => expect(node.open).toBe(0));
      expect((await Promise.all(waiters)).map(({ status }) => status).sort()).toEqual([200, 200, 400]);
      expect(operator.logs.filter(({ msg }) => msg === "an operator cancelled a search")).toHaveLength(2);
    });

    test.for(["enforce", "observe", "off"])(
      "a block holds for every kind of search in mode %s, until it is undone",
      async (mode) => {
        const { guard, operator } = await guardsOf(withStore, { defaults: { mode } });
        const errorsOf = (user) =>
          Promise.all(EVERY_KIND.map(([path, body]) => guard.request("POST", path, body, as(user)).then(errorIn)));
        const { body: block } = await admin(operator, "POST", "/blocks", { user: "ann", for: "1h", reason: "Ask us." });
        const told = expect.stringMatching(/blocked\] Searches of the user ann are blocked until \S+Z: Ask us\.$/);
        await within(1000, async () => expect(await errorsOf("ann")).toEqual(EVERY_KIND.map(() => told)));
        expect((await errorsOf("bob")).filter(Boolean)).toEqual([]);
        await admin(operator, "DELETE", `/blocks/${block.id}`);
        await within(1000, async () => expect((await errorsOf("ann")).filter(Boolean)).toEqual([]));
        expect(operator.logs.flatMap(({ msg, operator: from }) => (from ? msg : []))).toEqual([
          "an operator made a block",
          "an operator removed a block",
        ]);
      },
    );

    test.for([true, false])("a block ends what waits, and what runs if it is to cancel: %s", async (cancel) => {
      const { guard, operator, node } = await guardsOf(withStore, { admission: { heavy: 1 } });
      const [running, waiting] = [1, 2].map(() => guard.request("POST", "/stuck/_search", HEAVY, as("ann")));
      await within(5000, async () =>
        expect([node.open, (await countsOf(guard, "heavy_searches")).waiting]).toEqual([1, 1]),
      );
      await admin(operator, "POST", "/blocks", { user: "ann", cancel });
      expect(errorIn(await Promise.race([running, waiting]))).toContain("[bucketguard:blocked]");
      await within(1000, () => expect(node.open).toBe(cancel ? 0 : 1));
    });

    test("usage counts every search, by user, team, panel and shape, and no failed login", async () => {
      const { guard, operator } = await guardsOf(withStore, {
        teams: TEAMS,
        defaults: { measure: { enabled: false } },
      });
      const replies = [
        await guard.request("POST", "/slow/_search", termsOf(5), as("ann")),
        await guard.request("POST", "/logs/_msearch", ndjson({}, termsOf(5), {}, termsOf(100_000)), as("bob")),
        await operator.request("POST", "/logs/_search", termsOf(5), as("=eve()", { "x-panel-id": "4" })),
        await guard.request("POST", "/logs/_search", termsOf(5), as("intruder")),
      ];
      const rowsBy = async (by) => (await view(operator, `/usage?by=${by}&since=1h`)).rows;
      await within(10_000, async () =>
        expect(await rowsBy("user")).toMatchObject([
          { name: "ann", team: "data", searches: 1, tookMs: 2000 },
          { name: "bob", searches: 2, tookMs: 14, outcomes: { passed: 1, capped: 1 } },
          { name: "=eve()", searches: 1, tookMs: 7 },
        ]),
      );
      await within(2000, async () =>
        expect(await rowsBy("fingerprint")).toMatchObject([{ name: fingerprint(termsOf(5)), searches: 4 }]),
      );
      expect((await rowsBy("user"))[0].replyBytes).toBeGreaterThan(replies[0].bytes.length);
      expect(await rowsBy("team")).toMatchObject([{ name: "data", searches: 3 }, { name: "=eve()" }]);
      expect(await rowsBy("panel")).toMatchObject([{ name: "panel 4", searches: 1 }]);
      for (const since of ["1h", "24h", "30d"]) {
        const { series, times } = await view(operator, `/usage?since=${since}`);
        expect([series[0].tookMs.length, series[0].tookMs.reduce((sum, ms) => sum + ms)]).toEqual([times.length, 2000]);
      }
      expect(await view(operator, "/usage?format=csv")).toContain(`\r\n"'=eve()","'=eve()","",1,7,`);
      expect((await countsOf(guard, "team_searches_total")).data).toBe(3);
    });

    test("the history gives each user's own outcome, and tells a split from a cap in observe mode", async () => {
      const policies = [{ name: "strict", match: { user: ["bob"] }, buckets: { onExcess: "reject" } }];
      const { guard, operator } = await guardsOf(withStore, {
        policies,
        defaults: { mode: "observe", measure: { enabled: false } },
      });
      for (const headers of [as("ann"), as("bob"), as("grafana", { "user-agent": "Grafana" })])
        await guard.request("POST", "/logs/_search", histogramOf(100), headers);
      await guard.request("POST", "/slow/_search", termsOf(5), as("eve"));
      await guard.request("POST", "/logs/_search", termsOf(5), as("eve"));
      const historyOf = async (user) => (await view(operator, `/history?user=${user}`)).searches;
      await within(10_000, async () => expect(await historyOf("")).toHaveLength(4));
      expect(await Promise.all(["ann", "bob", "grafana", "eve"].map(historyOf))).toMatchObject([
        [{ outcome: "would-cap", policy: "default", edits: [expect.stringContaining("interval 1 -> 5")] }],
        [{ outcome: "would-reject", policy: "strict", reason: expect.stringContaining("too-many-buckets") }],
        [{ outcome: "would-split" }],
        [{ outcome: "passed", tookMs: 2000, waitedMs: 0 }],
      ]);
    });
  });
}

const SHAPE = fingerprint(termsOf(5));

test.for([
  [{ team: "data" }, ["ann shape", "ann other", "bob shape", "bob other"]],
  [{ fingerprint: SHAPE }, ["ann shape", "bob shape", "eve shape"]],
  [{ user: "ann", fingerprint: SHAPE }, ["ann shape"]],
  [{ user: "eve", team: "data" }, []],
])("every condition of %j must hold, from an operator or in the file", async ([terms, expected]) => {
  for (const isInFile of [true, false]) {
    const { guard } = await guardsOf(false, { teams: TEAMS, block: isInFile ? [{ ...terms, reason: "No." }] : [] });
    if (!isInFile) await admin(guard, "POST", "/blocks", terms);
    const blocked = [];
    for (const user of ["ann", "bob", "eve"])
      for (const [name, body] of Object.entries({ shape: termsOf(5), other: {} }))
        if ((await guard.request("POST", "/logs/_search", body, as(user))).status === 400)
          blocked.push(`${user} ${name}`);
    expect(blocked).toEqual(expected);
    expect((await view(guard, "/blocks")).blocks).toMatchObject([{ ...terms, source: isInFile ? "file" : "operator" }]);
  }
});

test("a block ends by itself, and takes a caller without a name by its address", async () => {
  const { guard } = await guardsOf(false);
  await admin(guard, "POST", "/blocks", { user: "127.0.0.1", for: "500ms" });
  expect((await guard.request("POST", "/logs/_search", {})).status).toBe(400);
  await within(2000, async () => expect((await guard.request("POST", "/logs/_search", {})).status).toBe(200));
  expect((await view(guard, "/blocks")).blocks).toEqual([]);
});

test.skipIf(LACKS_VALKEY)("blocks outlive the store and the replicas, and a removed one stays removed", async () => {
  const { guard, operator, valkey, start } = await guardsOf(true);
  const [, removed] = await Promise.all(
    ["ann", "bob"].map(async (user) => (await admin(operator, "POST", "/blocks", { user })).body),
  );
  await within(1000, async () => expect((await guard.request("POST", "/_search", {}, as("bob"))).status).toBe(400));
  await valkey.stop();
  expect((await admin(operator, "DELETE", `/blocks/${removed.id}`)).body.warning).toContain("The store does not work");
  expect((await guard.request("POST", "/_search", {}, as("ann"))).status).toBe(400);
  expect((await admin(operator, "GET", "/usage")).status).toBe(503);
  await valkey.restart();
  await within(8000, async () => expect((await guard.request("POST", "/_search", {}, as("bob"))).status).toBe(200));
  await Promise.all([guard.close(), operator.close()]);
  const fresh = await start();
  expect((await fresh.request("POST", "/_search", {}, as("ann"))).status).toBe(400);
  expect((await view(fresh, "/blocks")).blocks).toMatchObject([{ user: "ann" }]);
});

test("the primary answers for its workers", async () => {
  const node = await startNode();
  const guard = await spawnGuard(node.url, {}, 2);
  for (const _ of [1, 2, 3, 4]) await send(guard.url, "POST", "/logs/_search", {}, as("ann"));
  const stuck = send(guard.url, "POST", "/stuck/_search", {}, as("bob"));
  await within(10_000, async () =>
    expect((await view(guard, "/usage")).rows).toMatchObject([{ name: "ann", searches: 4 }]),
  );
  await within(5000, async () =>
    expect(await view(guard, "/searches")).toMatchObject({ replicas: 1, searches: [{ user: "bob" }] }),
  );
  await admin(guard, "POST", "/blocks", { user: "bob", cancel: true });
  expect((await stuck).status).toBe(400);
});

test("a node that is down and a refused file are named", async () => {
  const [node, gone] = [await startNode(), await startNode()];
  await gone.close();
  const guard = await spawnGuard(`${node.url},${gone.url}`, {});
  guard.configure({ block: "many" });
  await within(10_000, async () =>
    expect((await view(guard, "/searches")).notices).toEqual([
      expect.stringContaining(`The node at ${gone.url} is down. Searches go to the other nodes.`),
      expect.stringMatching(/file is refused.*block/s),
    ]),
  );
});

test.for([
  ["POST", "/blocks", { reason: "x" }, 400, "needs a user, a team or a fingerprint"],
  ["POST", "/blocks", { user: "ann", for: "soon" }, 400, "for must be a duration"],
  ["POST", "/blocks", { user: "ann", until: 5 }, 400, "until"],
  ["POST", "/blocks", { fingerprint: "abc" }, 400, "fingerprint must be 12"],
  ["POST", "/blocks", "{", 400, "not valid JSON"],
  ["DELETE", "/blocks/none", undefined, 404, "No block has this id"],
  ["DELETE", "/blocks/file-1", undefined, 400, "in the configuration file"],
  ["DELETE", "/searches/none", undefined, 404, "No search with this id"],
  ["GET", "/usage?by=index", undefined, 400, "by must be one of user, team, panel, fingerprint"],
  ["GET", "/usage?since=yesterday", undefined, 400, "since must be a duration"],
])("%s %s with %j names its cause", async ([method, path, body, status, cause]) => {
  const { guard } = await guardsOf(false, { block: [{ user: "eve", reason: "No." }] });
  const reply = await admin(guard, method, path, body);
  expect([reply.status, errorIn(reply)]).toEqual([status, expect.stringContaining(cause)]);
});

test.for([
  [{}, { origin: "https://elsewhere.example", "content-type": "text/plain" }, 403],
  [{}, { "sec-fetch-site": "cross-site" }, 403],
  [{ token: "right" }, { authorization: "Bearer wrong" }, 401],
])("with admin %j, a write with %j is refused", async ([settings, headers, status]) => {
  const { guard } = await guardsOf(false, { admin: settings });
  for (const [method, path] of [
    ["POST", "/blocks"],
    ["DELETE", "/blocks/x"],
    ["DELETE", "/searches/x"],
  ])
    expect((await admin(guard, method, path, { user: "ann" }, headers)).status).toBe(status);
  expect((await guard.request("POST", "/_search", {}, as("ann"))).status).toBe(200);
});

test("a block in the file needs a condition", () => {
  expect(() => parseConfig({ block: [{ reason: "No." }] })).toThrow("needs a user, a team or a fingerprint");
});
