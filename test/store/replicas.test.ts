import { hash } from "node:crypto";
import { writeFileSync } from "node:fs";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { startAsyncSearch } from "../../engines/async-search.ts";
import { send, startGuard } from "../../engines/guard.ts";
import { startStub } from "../../engines/stub.ts";
import { CLI } from "../cli/run-cli.ts";
import { REFUSAL } from "../proxy/every-endpoint.ts";
import { termsOf } from "../proxy/fixtures.ts";
import { selfSigned } from "../support/certificates.ts";
import { spawnGuard } from "../support/guard-process.ts";
import { run } from "../support/programs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { LACKS_VALKEY, valkeyForTest } from "../support/valkey.ts";

const HEAVY = termsOf(20_000);
const times = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const as = (user) => ({ authorization: `Basic ${btoa(`${user}:hunter2`)}` });
const until = (check) => vi.waitFor(check, 15_000);
const isFailing = async (guard) =>
  /^bucketguard_store_failing 1$/m.test((await send(guard.adminUrl, "GET", "/metrics")).body);

/** Its hits take 400 kB each, of a breaker of 1 GB. It refuses a `size` of 100,000, and takes `ms` for a search. */
async function startNode(ms) {
  const load = { running: 0, most: 0 };
  async function handle(request, response) {
    const body = JSON.parse((await text(request)) || "{}");
    const reply = (json) =>
      response.writeHead(json.status ?? 200, { "content-type": "application/json" }).end(JSON.stringify(json));
    const found = (hits) => ({
      took: 1,
      timed_out: false,
      _shards: { total: 1, successful: 1 },
      hits: { total: { value: 5000 }, hits },
    });
    if (request.url.includes("filter_path="))
      return reply(body.aggs ? { status: 500 } : found(body.size > 1 ? ["x".repeat(body.size * 400_000)] : []));
    if (body.stats) return reply(found([]));
    load.most = Math.max(load.most, ++load.running);
    await sleep(ms);
    load.running--;
    reply(body.aggs?.hosts.terms.size === 100_000 ? REFUSAL : { ...found([]), took: ms });
  }
  const stub = await startStub({ handle });
  onTestFinished(stub.close);
  return { ...stub, load };
}

async function replicasOf(upstream, store, settings = {}) {
  const start = () => startGuard({ upstream: { urls: [upstream.url] }, store: { url: store.url }, ...settings });
  const guards = await Promise.all(times(2, start));
  for (const guard of guards) onTestFinished(guard.close);
  return guards;
}

async function published(valkey) {
  await until(async () => expect((await valkey.dump())[0]?.text.match(/"replica"/g)).toHaveLength(2));
}

test("four workers share a number in admission.heavy", async () => {
  const node = await startNode(300);
  const guard = await spawnGuard(node.url, { admission: { heavy: 1 } }, 4);
  await Promise.all(times(8, (n) => send(guard.url, "POST", `/logs-${n}/_search`, HEAVY)));
  expect(node.load.most).toBe(1);
});

describe.skipIf(LACKS_VALKEY)("two replicas with a store", () => {
  const pagesThrough = (guards, count = 6) =>
    Promise.all(times(count, (n) => guards[n % 2].request("POST", "/logs/_search", { size: 1000 }, as(`user-${n}`))));

  test("never pass a node's heap, and do so again soon after the store was frozen, killed and emptied", async () => {
    const [node, valkey] = [await startNode(300), await valkeyForTest()];
    const guards = await replicasOf(node, valkey);
    const quick = async () => {
      const startedAt = performance.now();
      await guards[0].request("POST", "/logs/_search", { size: 0, stats: ["quick"] });
      return performance.now() - startedAt;
    };
    await published(valkey);
    await quick();
    await pagesThrough(guards);
    expect(node.load.most).toBe(2);

    valkey.signal("SIGSTOP");
    expect(await quick()).toBeLessThan(300);
    expect((await pagesThrough(guards)).map(({ status }) => status)).toEqual(Array(6).fill(200));
    expect(await isFailing(guards[0])).toBe(true);
    await valkey.restart();
    await published(valkey);
    node.load.most = 0;
    await pagesThrough(guards);
    expect([node.load.most, await isFailing(guards[0])]).toEqual([2, false]);
    expect(JSON.stringify(guards[0].logs)).not.toContain("store-pass");
  });

  test("call the store for no quick search", async () => {
    const [node, valkey] = [await startNode(0), await valkeyForTest()];
    const [guard] = await replicasOf(node, valkey);
    const calls = async () => Number(/cmdstat_eval:calls=(\d+)/.exec(await valkey.command("INFO", "commandstats"))[1]);
    await published(valkey);
    await guard.request("POST", "/logs/_search", termsOf(5));
    const [before, startedAt] = [await calls(), performance.now()];
    for (let n = 0; n < 200; n++) await guard.request("POST", "/logs/_search", termsOf(5));
    // Each of the two makes about three calls a second, whatever it serves.
    expect((await calls()) - before).toBeLessThan(6 * ((performance.now() - startedAt) / 1000 + 2));
  });

  test("take over the room of a replica that is killed", async () => {
    const [node, valkey] = [await startNode(60_000), await valkeyForTest()];
    const doomed = await spawnGuard(node.url, { store: { url: valkey.url } });
    const [guard] = await replicasOf(node, valkey);
    send(doomed.url, "POST", "/logs/_search", { size: 2000 }).catch(() => {});
    await until(() => expect(node.load.running).toBe(1));
    const leaving = new AbortController();
    send(guard.url, "POST", "/logs/_search", { size: 2000 }, as("next"), leaving.signal).catch(() => {});
    await sleep(1000);
    expect(node.load.running).toBe(1);
    doomed.child.kill("SIGKILL");
    await vi.waitFor(() => expect(node.load.running).toBe(2), 6000);
    leaving.abort();
  });

  async function submitted(search, settings = {}, ms = 300) {
    const [front, valkey] = [await startAsyncSearch((await startNode(ms)).url), await valkeyForTest()];
    onTestFinished(front.close);
    const [first, second] = await replicasOf(front, valkey, settings);
    await published(valkey);
    const headers = { ...as("ann"), "x-grafana-id": "viewer-token" };
    const { body } = await first.request(
      "POST",
      "/logs/_async_search?wait_for_completion_timeout=1ms",
      search,
      headers,
    );
    const poll = (user = "ann") => second.request("GET", `/_async_search/${body.id}`, undefined, as(user));
    const result = () =>
      until(async () => {
        const reply = await poll();
        expect(reply.body.is_running).not.toBe(true);
        return reply;
      });
    return { first, front, valkey, poll, result, id: body.id };
  }

  test("give a cap's Warning at any poll, and to no other user", async () => {
    const { result, poll } = await submitted(termsOf(500), { defaults: { sizes: { maxSize: 50 } } });
    expect((await poll("bob")).headers.warning).toBeUndefined();
    expect((await result()).headers.warning).toContain("500 -> 50");
  });

  test("repair a late failure although the replica of the submit is gone", async () => {
    const { first, result } = await submitted(termsOf(100_000));
    await first.close();
    expect(await result()).toMatchObject({
      status: 200,
      headers: { warning: expect.stringContaining("100000 -> 65536") },
    });
  });

  test.for([true, false])("hold time.max, and say so at any poll (the first replica is gone: %s)", async (isGone) => {
    const { first, result, front } = await submitted({ size: 0 }, { defaults: { time: { max: "1s" } } }, 20_000);
    await (isGone ? first.close() : until(() => expect(front.searches.size).toBe(0)));
    expect([(await result()).body.error.reason, front.searches.size]).toEqual([
      expect.stringContaining("took-too-long"),
      0,
    ]);
  });

  test("put no credential, no plain hash of one and no value into it, and let every key expire", async () => {
    const search = { ...HEAVY, query: { term: { name: "secret-value" } } };
    const { valkey, id } = await submitted(search, {}, 5000);
    const entries = await valkey.dump();
    expect(entries.map(({ key }) => key.split(":")[3]).sort()).toEqual(["async", "live", "queue", "since"]);
    for (const { key, ttl } of entries)
      expect([key, ttl > 0]).toEqual([expect.stringMatching(/^bucketguard:1:\w+:/), true]);
    const { authorization } = as("ann");
    const secrets = [authorization, `${authorization}\n`, "hunter2", "viewer-token", "secret-value"];
    const forms = secrets.flatMap((secret) => [
      secret,
      btoa(secret).slice(0, -4),
      ...["sha1", "sha256"].flatMap((kind) => ["hex", "base64"].map((form) => hash(kind, secret, form))),
    ]);
    const whole = entries.map(({ key, text }) => key + text + Buffer.from(text, "base64")).join();
    expect(whole).toContain('"running":[{');
    expect([id, ...forms].filter((form) => whole.includes(form))).toEqual([]);
  });
});

describe.skipIf(LACKS_VALKEY)("check --upstream", () => {
  async function check(node, url, env = {}) {
    const file = `${scratchFolder()}/guard.yaml`;
    writeFileSync(file, JSON.stringify({ store: { url } }));
    return run(process.execPath, [...CLI, "check", file, "--upstream", node.url], { env }).catch(String);
  }

  const queueKey = (node) => `bucketguard:1:${hash("sha1", node.url).slice(0, 16)}:queue`;
  test.for([
    ["Nothing listens", (valkey) => valkey.stop()],
    ["refuses the password", (valkey) => valkey.command("CONFIG", "SET", "requirepass", "other")],
    ["holds something else", (valkey, node) => valkey.command("SET", queueKey(node), "rubbish")],
    ["cannot read", (valkey, node) => valkey.command("HSET", queueKey(node), "x", '0 {"running":5}')],
    ["does not answer", (valkey) => valkey.signal("SIGSTOP")],
  ])("names a store's fault, which stops no search: %s", async ([cause, spoil]) => {
    const [node, valkey] = [await startNode(0), await valkeyForTest()];
    await spoil(valkey, node);
    const printed = await check(node, valkey.url);
    expect([printed.includes(cause), printed.includes("store-pass")], printed).toEqual([true, false]);
    const [guard] = await replicasOf(node, valkey);
    expect((await guard.request("POST", "/logs/_search", HEAVY)).status).toBe(200);
    await until(async () => expect(await isFailing(guard)).toBe(true));
  });

  test("takes a store over TLS only with a certificate that it trusts", async () => {
    const tls = selfSigned();
    const [node, { url }] = [await startNode(0), await valkeyForTest(tls)];
    expect(await check(node, url)).toContain("certificate is not trusted");
    expect(await check(node, url, { NODE_EXTRA_CA_CERTS: tls.cert })).toMatch(/Store +working/);
  });
});
