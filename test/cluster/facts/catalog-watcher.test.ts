import { pino } from "pino";
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { startGuard } from "../../../engines/guard.ts";
import { indexListReply } from "../../../engines/index-list.ts";
import { startStub } from "../../../engines/stub.ts";
import { CatalogWatcher } from "../../../src/cluster/facts/catalog-watcher.ts";
import { parseConfig } from "../../../src/config/load.ts";
import type { Catalog } from "../../../src/search/catalog.ts";
import { parseEngine, UNKNOWN_ENGINE } from "../../../src/search/engine.ts";

const byIndex = { policies: [{ name: "logs", match: { index: ["logs"] } }] };
const tiers = { data_frozen: { indices: ["archive-*"] } };

beforeEach(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] }));
afterEach(() => void vi.useRealTimers());

async function watch(settings: object, engine = "elasticsearch@8.19") {
  const state = {
    config: parseConfig(settings),
    indices: { logs: [] } as Record<string, string[]>,
    answers: "well" as "well" | "never" | "in part",
    reads: 0,
    catalog: undefined as Catalog | undefined,
  };
  const watcher = new CatalogWatcher({
    config: () => state.config,
    engine: () => parseEngine(engine) ?? UNKNOWN_ENGINE,
    async lookUp(path) {
      if (state.answers === "never") await new Promise(() => {});
      if (path.startsWith("/_alias")) {
        state.reads++;
        if (state.answers === "in part") return { status: 403, failure: "refused" };
      }
      return { status: 200, reply: indexListReply(path, state.indices) };
    },
    onChange(catalog) {
      state.catalog = catalog;
    },
    onRefreshed() {},
    log: pino({ enabled: false }),
  });
  onTestFinished(() => watcher.stop());
  await watcher.refresh();
  return { state, watcher };
}

test.for([
  [{}, "elasticsearch@8.19", 0],
  [{ policies: [{ name: "web", match: { user: ["web"] } }] }, "elasticsearch@8.19", 0],
  [byIndex, "elasticsearch@8.19", 1],
  [{ upstream: { tiers } }, "elasticsearch@8.19", 1],
  [{ defaults: { tiers: { exclude: ["data_cold"] } } }, "elasticsearch@8.19", 1],
  [{}, "elasticsearch@7.6", 1],
  [{}, "opensearch@3", 1],
] as const)("with %j on %s, lists the indices %i times", async ([settings, engine, reads]) => {
  expect((await watch(settings, engine)).state.reads).toBe(reads);
});

test("follows the configuration", async () => {
  const { state } = await watch({});
  state.config = parseConfig(byIndex);
  await vi.advanceTimersByTimeAsync(10_000);
  expect(state.catalog).toBeDefined();
  state.config = parseConfig({});
  await vi.advanceTimersByTimeAsync(10_000);
  expect(state.catalog).toBeUndefined();
});

test("keeps the same catalog until the indices change", async () => {
  const { state } = await watch(byIndex);
  const first = state.catalog;
  await vi.advanceTimersByTimeAsync(10_000);
  expect(state.reads).toBe(2);
  expect(state.catalog).toBe(first);
  state.indices.more = [];
  await vi.advanceTimersByTimeAsync(10_000);
  expect(state.catalog?.resolve(["*"], false).shards).toBe(2);
});

test("drops a list that is a minute old, and takes it up again", async () => {
  const { state } = await watch(byIndex);
  state.answers = "in part";
  await vi.advanceTimersByTimeAsync(50_000);
  expect(state.catalog).toBeDefined();
  await vi.advanceTimersByTimeAsync(20_000);
  expect(state.catalog).toBeUndefined();
  state.answers = "well";
  await vi.advanceTimersByTimeAsync(10_000);
  expect(state.catalog).toBeDefined();
});

test("unknown names bring a refresh forward once a second", async () => {
  const { state, watcher } = await watch(byIndex);
  for (let name = 0; name < 350; name++) {
    watcher.catchUp([`missing-${name}`]);
    await vi.advanceTimersByTimeAsync(10);
  }
  expect(state.reads).toBe(1 + 3);
});

test("a search waits only for a local name that is new", async () => {
  const { watcher } = await watch(byIndex);
  expect(watcher.catchUp(["logs", "east:other"])).toBeUndefined();
  expect(watcher.catchUp(["missing"])).toBeInstanceOf(Promise);
  await vi.advanceTimersByTimeAsync(1000);
  expect(watcher.catchUp(["missing"])).toBeUndefined();
});

test("a search waits 2 s at most", async () => {
  const { state, watcher } = await watch(byIndex);
  state.answers = "never";
  const resumed = vi.fn();
  watcher.catchUp(["missing"])?.then(resumed);
  await vi.advanceTimersByTimeAsync(2000);
  expect(resumed).toHaveBeenCalled();
});

test.for([
  ["upstream.tiers is not set", {}, 200],
  ["the list is refused", tiers, 403],
] as const)("warns at start and in the reply where %s", async ([, tiers, status]) => {
  vi.useRealTimers();
  const stub = await startStub({ engine: "opensearch@2.19.6" });
  onTestFinished(stub.close);
  stub.cluster.status = status;
  const guard = await startGuard({
    upstream: { urls: [stub.url], engine: "opensearch@2.19", tiers },
    defaults: { tiers: { exclude: ["data_frozen"] } },
  });
  onTestFinished(guard.close);
  const warning = expect.stringContaining("data_frozen may still be read");
  expect(guard.logs).toContainEqual(expect.objectContaining({ level: 40, msg: warning }));
  expect((await guard.request("POST", "/logs/_search", {})).headers.warning).toEqual(warning);
});
