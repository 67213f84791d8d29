import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { send } from "../../engines/guard.ts";
import { startStub } from "../../engines/stub.ts";
import { termsOf } from "../proxy/fixtures.ts";
import { spawnGuard, until } from "../support/guard-process.ts";

const REJECTIONS = 'bucketguard_decisions_total{action="reject",rule="too-many-buckets",policy="default"}';
const DIED = "a worker died, and will be replaced";

const allowing = (max: number) => ({
  shutdown: { grace: 0 },
  defaults: { buckets: { max, onExcess: "reject" }, measure: { enabled: false } },
});

async function twoWorkers() {
  const stub = await startStub();
  onTestFinished(stub.close);
  const guard = await spawnGuard(stub.url, allowing(101), 2);
  await until(() => guard.workerPids().length === 2);
  /** Each search has its own connection, and the workers take those in turn. */
  async function limits(count: number): Promise<number[]> {
    const found = [];
    while (found.length < count) {
      found.push((await send(guard.url, "POST", "/logs/_search", termsOf(500))).body.error.max_buckets);
    }
    return found;
  }
  return { guard, limits, stub };
}

test("metrics, decisions and reloads cover every worker, and outlast them", async () => {
  const { guard, limits } = await twoWorkers();
  expect(await limits(4)).toEqual([101, 101, 101, 101]);
  await until(() => new Set(guard.logged("search breaks a rule").map(({ pid }) => pid)).size === 2);
  expect((await guard.admin("/decisions")).body.decisions).toMatchObject([{ counts: { reject: 4 }, estimate: 500 }]);

  guard.configure(allowing(102));
  await until(() => guard.logged("reloaded the configuration")[0]);
  expect(await limits(4)).toEqual([102, 102, 102, 102]);
  const explained = await send(guard.adminUrl, "POST", "/explain", termsOf(500));
  expect(explained.body.searches[0].policy.maxBuckets).toBe(102);
  const metrics = (await guard.admin("/metrics")).body;
  expect(metrics).toContain(`${REJECTIONS} 8\n`);
  expect(metrics).toContain('bucketguard_config_reloads_total{result="success"} 1\n');
  expect(guard.logged("reloaded the configuration")).toHaveLength(1);

  for (const pid of guard.workerPids()) process.kill(pid, "SIGKILL");
  await until(() => guard.logged(DIED).length === 2);
  await until(async () => (await guard.admin("/readyz")).status === 200);
  expect(await limits(2)).toEqual([102, 102]);
  expect((await guard.admin("/metrics")).body).toContain(`${REJECTIONS} 10\n`);
});

test("a worker that keeps dying waits longer each time, while the other keeps the guard ready", async () => {
  const { guard } = await twoWorkers();
  for (const deaths of [1, 2]) {
    process.kill(await until(() => guard.workerPids()[deaths]), "SIGKILL");
    await until(() => guard.logged(DIED).length === deaths);
    expect((await guard.admin("/readyz")).status).toBe(200);
  }
  expect(guard.logged(DIED).map(({ pauseMs }) => pauseMs)).toEqual([100, 200]);
});

test("with no worker the guard is unready, and it ends if its port is taken meanwhile", async () => {
  const { guard, stub } = await twoWorkers();
  let answer = () => {};
  stub.cluster.answersAfter = new Promise((resolve) => {
    answer = resolve;
  });
  for (const pid of guard.workerPids()) process.kill(pid, "SIGKILL");
  await until(() => guard.logged(DIED).length === 2);
  expect([(await guard.admin("/readyz")).status, (await guard.admin("/healthz")).status]).toEqual([503, 200]);
  const squatter = createServer().listen(Number(new URL(guard.url).port), "127.0.0.1");
  onTestFinished(() => void squatter.close());
  await once(squatter, "listening");
  answer();
  expect(await guard.exit).toEqual([1, null]);
  expect(await guard.stderr).toMatch(/^.*EADDRINUSE.*\n$/);
});

test("no worker outlives a primary that is killed", async () => {
  const { guard } = await twoWorkers();
  const isAlive = (pid: number) => /^[^Z]/.test(spawnSync("ps", ["-o", "state=", "-p", `${pid}`]).stdout.toString());
  expect(guard.workerPids().map(isAlive)).toEqual([true, true]);
  guard.child.kill("SIGKILL");
  await expect.poll(() => guard.workerPids().map(isAlive), { timeout: 20_000 }).toEqual([false, false]);
});

test("the workers' lines arrive whole, and their last ones before the exit", async () => {
  const { guard } = await twoWorkers();
  const indices = Array.from({ length: 10 }, (_, at) => `${"é".repeat(190)}${at}`).join();
  const searches = Array.from({ length: 60 }, (_, at) => ({
    aggs: { [`a${at}`]: { terms: { field: `f${at}`, size: 500 } } },
  }));
  await Promise.all(searches.map((body) => send(guard.url, "POST", `/${encodeURI(indices)}/_search`, body)));
  guard.child.kill("SIGTERM");
  await guard.exit;
  const leftOut = guard.logged("too many rejections to log").reduce((sum, { suppressed }) => sum + suppressed, 0);
  expect(guard.logged("search breaks a rule").length + leftOut).toBe(60);
});
