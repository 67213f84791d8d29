import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { startGuard } from "../../engines/guard.ts";
import { modelIndex, startModel } from "../../engines/model.ts";
import { parseConfig } from "../../src/config/load.ts";
import { shadowedIn } from "../../src/config/teams.ts";
import { explain } from "../../src/explain/explain.ts";
import { guardedStub, termsOf } from "./fixtures.ts";

const bearer = (token) => ({ authorization: `Bearer ${token}` });
const LIMITED = (...user) => ({ policies: [{ name: "limited", match: { user }, sizes: { maxSize: 50 } }] });
const questionsOf = (stub) => stub.looks.filter(({ url }) => /_authenticate|authinfo/.test(url));

test.for([
  ["elasticsearch@8.19.4", { username: "erin", roles: [] }],
  ["opensearch@2.19.6", { user_name: "erin", roles: [], backend_roles: [] }],
])("on %s a token matches its user, and is asked about once", async ([engine, identity]) => {
  const { guard, stub } = await guardedStub(LIMITED("erin"), { engine });
  stub.cluster.identify = () => identity;
  const search = (token) => guard.request("POST", "/logs/_search", termsOf(500), bearer(token));
  const replies = [...(await Promise.all(["a", "a", "a"].map(search))), await search("renewed")];
  expect(replies.map(({ headers }) => headers["x-bucketguard-action"])).toEqual(Array(4).fill("rewrite"));
  expect([questionsOf(stub).length, guard.logs.at(-1).user]).toEqual([2, "erin"]);
});

test.for(["owner", "key-id"])("an API key matches %s", async (name) => {
  const { guard, stub } = await guardedStub(LIMITED(name));
  stub.cluster.identify = () => ({ username: "owner", api_key: { id: "key-id" } });
  const reply = await guard.request("POST", "/logs/_search", termsOf(500), {
    authorization: `ApiKey ${btoa("key-id:x")}`,
  });
  expect(reply.headers["x-bucketguard-action"]).toBe("rewrite");
});

test("a search does not wait for a name that nothing needs", async () => {
  const { guard, stub } = await guardedStub();
  stub.cluster.answersAfter = new Promise(() => {});
  const startedAt = performance.now();
  expect((await guard.request("POST", "/logs/_search", termsOf(5), bearer("a"))).status).toBe(200);
  expect(performance.now() - startedAt).toBeLessThan(400);
  await vi.waitUntil(() => questionsOf(stub).length === 1);
});

test("a caller with a new token for each request has one share", async () => {
  const model = await startModel({ nodes: 1, threads: 4 });
  const guard = await startGuard({ upstream: { urls: [model.url] } });
  onTestFinished(async () => void (await Promise.all([model.close(), guard.close()])));
  const [answered, until] = [{ ann: 0, bob: 0 }, performance.now() + 5000];
  let serial = 0;
  async function loop(user) {
    while (performance.now() < until) {
      const token = user === "ann" ? `ann.${serial++}` : "bob.0";
      await guard.request("POST", `/${modelIndex(1, 120)}/_search`, termsOf(20_000), bearer(token));
      if (performance.now() > until - 3500 && performance.now() < until) answered[user]++;
    }
  }
  await Promise.all(
    [...Array(10).fill("ann"), ...Array(3).fill("bob")].map((user, n) => sleep(5 * n, user).then(loop)),
  );
  expect(answered.ann / answered.bob).toBeLessThan(1.5);
});

const TEAMS = [
  { name: "ops", match: { role: ["on-call"] }, priority: "high" },
  { name: "data", match: { user: ["etl-*", "ann"] }, weight: 2 },
  { name: "late", match: { user: ["ann"] } },
];

test.for([
  [
    { name: "ann", roles: ["on-call"] },
    { name: "ops", weight: 1, priority: "high" },
  ],
  [
    { name: "ann", roles: [] },
    { name: "data", weight: 2, priority: "normal" },
  ],
  [{ name: "bob", roles: [] }, undefined],
])("explain puts %j in the first team that matches", async ([identity, team]) => {
  expect((await explain({}, { config: parseConfig({ teams: TEAMS }), identity })).team).toEqual(team);
});

test("check names a user whom an earlier team takes", () => {
  expect(shadowedIn(parseConfig({ teams: TEAMS }).teams)).toEqual([
    "The user ann of team late belongs to data, which comes first.",
  ]);
});

test.for([
  [{ teams: [{ name: "a", match: {} }] }, "needs user or role"],
  [{ teams: [{ ...TEAMS[0], weight: 0 }] }, "above 0"],
  [{ teams: [TEAMS[0], TEAMS[0]] }, "an earlier team"],
  [{ store: { url: "http://:hunter2@valkey" } }, /^(?!.*hunter2).*redis:\/\//s],
])("%j is refused", ([settings, message]) => expect(() => parseConfig(settings)).toThrow(message));
