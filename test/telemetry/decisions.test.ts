import { pino } from "pino";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { decide, worstCaseOf } from "../../src/decide/decide.ts";
import { loadOf } from "../../src/execution/demand.ts";
import { unanswered } from "../../src/measure/probe.ts";
import { HOUR, SECOND } from "../../src/search/units.ts";
import { Decisions } from "../../src/telemetry/decisions.ts";
import { Metrics } from "../../src/telemetry/metrics.ts";
import { RecentDecisions } from "../../src/telemetry/recent-decisions.ts";
import { guardedStub, histogramOf, STRICT, termsOf } from "../proxy/fixtures.ts";
import { situation, terms } from "../support/searches.ts";
import { basic } from "./fixtures.ts";

test("a line names the sender, and neither credentials nor the values of a query", async () => {
  const { guard } = await guardedStub({ defaults: STRICT });
  const query = { match: { message: "secret" } };
  const apiKey = { authorization: `ApiKey ${btoa("key-id:secret")}`, cookie: "secret" };
  const notAName = { authorization: `ApiKey ${btoa("\xffsecret:")}` };
  const alice = { ...basic("alice", "secret"), "x-opaque-id": "panel-7" };
  await guard.request("POST", "/logs/_search?routing=secret", { ...termsOf(500), query }, alice);
  await guard.request("POST", "/logs/_search?q=secret", histogramOf(100), apiKey);
  await guard.request("POST", "/logs/_search", '{"query": secret}', notAName);
  expect(guard.logs.filter(({ action }) => action)).toMatchObject([
    {
      action: "rewrite",
      indices: ["logs"],
      user: "alice",
      address: "127.0.0.1",
      opaqueId: "panel-7",
      fingerprint: expect.stringMatching(/^[\da-f]{12}$/),
      edits: [expect.stringContaining("size 500 -> 50")],
    },
    { action: "reject", user: "key-id" },
    { action: "reject", rules: ["unreadable"] },
  ]);
  expect(JSON.stringify(guard.logs)).not.toMatch(/secret|Basic|ApiKey/);
});

test("a caller's text cannot steer a terminal", async () => {
  const { guard } = await guardedStub({ defaults: STRICT });
  const name = "\x1b[2J\n\x9b\u202e";
  const headers = { ...basic("\x1b[2J"), "x-opaque-id": "\x9b" };
  const aggs = { [name]: terms("host", 500), other: { [name]: {} } };
  await guard.request("POST", `/${encodeURIComponent(name)}/_search`, { aggs }, headers);
  const shown = guard.logs.flatMap((line) => Object.values(line)).join();
  expect(shown).toContain("\\u001b[2J\\u000a\\u009b\\u202e: size");
  expect(shown).not.toMatch(/[\p{Cc}\p{Bidi_Control}]/u);
});

describe("over time", () => {
  beforeEach(() => void vi.useFakeTimers());
  afterEach(() => void vi.useRealTimers());

  function setUp() {
    const lines: Record<string, unknown>[] = [];
    const recent = new RecentDecisions();
    const log = pino({}, { write: (line) => lines.push(JSON.parse(line)) });
    const decisions = new Decisions(log, new Metrics({ nodes: [] }), recent);
    function send(user: string, field = "host", size = 1e6, onExcess = "reject") {
      const body = { aggs: { [field]: terms(field, size) } };
      const { search, context } = situation(body, { defaults: { buckets: { onExcess } }, targets: [field] });
      const decision = worstCaseOf(unanswered(decide(search, context)));
      const caller = { headers: basic(user), address: "192.0.2.1" };
      decisions.count(decisions.entryOf(caller, decision.action, decision, loadOf(decision).fingerprint));
    }
    return { lines, recent, send };
  }

  test("repeats are counted in the next line, and another caller is no repeat", () => {
    const { lines, send } = setUp();
    for (const user of ["alice", "alice", "alice", "bob"]) send(user);
    vi.advanceTimersByTime(10 * SECOND);
    send("alice");
    expect(lines.map(({ user, suppressed }) => `${user} ${suppressed}`)).toEqual(["alice 0", "bob 0", "alice 2"]);
  });

  test("a caller that varies its searches is cut short and named, and silences nobody", () => {
    const { lines, send } = setUp();
    for (let n = 0; n < 300; n++) send("mallory", `field${n}`);
    send("alice");
    vi.advanceTimersByTime(10 * SECOND);
    expect(lines.slice(20)).toMatchObject([
      { user: "alice" },
      { msg: "too many rejections to log", suppressed: 280, callers: [{ user: "mallory", suppressed: 280 }] },
    ]);
  });

  test("rewrites under ever new names are bounded, and leave room for a rejection", () => {
    const { lines, send } = setUp();
    for (let n = 0; n < 1100; n++) send(`user${n}`, "host", 9e5, "cap");
    send("alice");
    vi.advanceTimersByTime(10 * SECOND);
    expect(lines.slice(200)).toMatchObject([{ user: "alice" }, { msg: "too many rewrites to log", suppressed: 900 }]);
  });

  test("recent decisions are grouped, the heaviest first, for an hour", () => {
    const { recent, send } = setUp();
    send("alice", "host", 3e6);
    send("bob", "host", 9e5, "cap");
    vi.advanceTimersByTime(HOUR / 2);
    send("carol", "path", 2e6);
    send("dave", "small", 5);
    expect(recent.list()).toMatchObject([
      { culprit: "host", estimate: 3e6, counts: { reject: 1, rewrite: 1 }, users: ["bob", "alice"] },
      { culprit: "path", rules: ["too-many-buckets"] },
    ]);
    vi.advanceTimersByTime(HOUR / 2);
    expect(recent.list()).toMatchObject([{ culprit: "path" }]);
  });

  test("recent decisions are bounded in number and in size", () => {
    const { recent, send } = setUp();
    for (let n = 0; n < 250; n++) send("u".repeat(5000), `${n}`.padEnd(5000, "f"));
    expect(recent.list()).toHaveLength(200);
    expect(JSON.stringify(recent.list()).length).toBeLessThan(200 * 1000);
  });
});
