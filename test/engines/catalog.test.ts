import { pino } from "pino";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { startGuard } from "../../engines/guard.ts";
import { requestOk } from "../../engines/http.ts";
import { parseConfig } from "../../src/config/load.ts";
import { startServices } from "../../src/proxy/services.ts";
import { ENGINE_IDS, onEngines, uniqueName } from "../support/shared-engines.ts";

onEngines(ENGINE_IDS, (engine) => {
  const prefix = uniqueName("catalog");
  const named = (text: string): string => text.replaceAll("~", prefix);
  const ok = (method: string, path: string, body?: object) =>
    requestOk(engine, method, named(path), body && JSON.parse(named(JSON.stringify(body))));
  const create = (name: string, shards: number, aliases = {}, settings = {}) =>
    ok("PUT", `/${name}`, { settings: { number_of_shards: shards, number_of_replicas: 0, ...settings }, aliases });
  const hasHidden = engine.id !== "elasticsearch-7.6";
  const hasStreams = engine.id.startsWith("opensearch");
  const settings = {
    upstream: { urls: [engine.url] },
    policies: [{ name: "strict", match: { index: [named("~-a.1")] }, buckets: { max: 5, onExcess: "reject" } }],
  };
  let services: ReturnType<typeof startServices>;

  async function shardsOf(targets: string, expand = "open") {
    const path = `/${encodeURIComponent(named(targets))}/_search?size=0&ignore_unavailable=true&expand_wildcards=${expand}`;
    const { _shards } = await requestOk(engine, "GET", path);
    const listed = services.cluster.facts.catalog?.resolve(named(targets).split(","), expand !== "open").shards;
    return { real: _shards.total, listed: listed ?? 0 };
  }

  beforeAll(async () => {
    await create("~-a.1", 1, { "~-both": {}, "~-routed": { routing: "1" } });
    await create("~-b", 2, { "~-both": {} });
    await create("~-closed", 1, { "~-both": {} });
    await ok("POST", "/~-closed/_close");
    await create(`~-year-${new Date().getUTCFullYear()}`, 1);
    if (hasHidden) {
      await create("~-hidden", 3, { "~-unseen": { is_hidden: true }, "~-seen": {} }, { hidden: true });
      await create(".~-dot", 1, {}, { hidden: true });
    }
    if (hasStreams) {
      const template = { settings: { number_of_replicas: 0 } };
      await ok("PUT", "/_index_template/~", { index_patterns: ["~-stream"], data_stream: {}, template });
      await ok("PUT", "/_data_stream/~-stream");
      await ok("POST", "/~-stream/_rollover");
    }
    services = startServices(parseConfig(settings), pino({ enabled: false }));
    await services.cluster.firstLook;
  });

  afterAll(async () => {
    await services?.stop();
    if (hasStreams) {
      await ok("DELETE", "/_data_stream/~-stream");
      await ok("DELETE", "/_index_template/~");
    }
    const indices = await ok("GET", "/~*,.~*/_settings?expand_wildcards=all");
    await ok("DELETE", `/${Object.keys(indices)}`);
  });

  test.for([
    "~-b",
    "~-both",
    "~-both,~-b",
    "~-*",
    "~-bo*",
    "~-c*",
    "~-*,-~-year*",
    "~-*,-~-both",
    "~-bo*,-~-both",
    "~-b,-~-b",
    "~-both,~-y*,-~-b",
    "~-b,~-nothing*",
    "<~-year-{now/y{yyyy}}>",
    "~-h*",
    "~-un*",
    "~-se*",
    ".~*",
    "~-hidden",
    "~-stream",
    "~-st*",
    ".ds-~*",
  ])("%s has the shards that the engine searches", async (targets) => {
    const { real, listed } = await shardsOf(targets);
    expect(listed).toBe(real);
  });

  test.runIf(hasHidden).for(["~-h*", "~-un*", "*~*"])("so has %s with hidden indices", async (targets) => {
    const { real, listed } = await shardsOf(targets, "open,hidden");
    expect(listed).toBe(real);
  });

  test.for(["~-bo*,-~-b", "~-*,-~-bo*", "~-routed", "~-*,-<~-{now/y{yyyy}}>"])(
    "%s has no fewer shards than the engine searches",
    async (targets) => {
      const { real, listed } = await shardsOf(targets);
      expect(listed).toBeGreaterThanOrEqual(real);
    },
  );

  test("shards follow a rollover, a split and a reopening", async () => {
    await create("~-roll-000001", 1, { "~-rolling": { is_write_index: true } });
    await ok("POST", "/~-rolling/_rollover", { settings: { "index.number_of_shards": 2 } });
    await services.cluster.indices.refresh();
    expect(await shardsOf("~-rolling")).toEqual({ real: 3, listed: 3 });

    await ok("PUT", "/~-roll-000001/_settings", { "index.blocks.write": true });
    await ok("POST", "/~-roll-000001/_split/~-split", { settings: { "index.number_of_shards": 2 } });
    const actions = [{ add: { index: "~-split", alias: "~-rolling" } }, { remove_index: { index: "~-roll-000001" } }];
    await ok("POST", "/_aliases", { actions });
    await ok("POST", "/~-closed/_open");
    await ok("GET", "/_cluster/health/~-split?wait_for_status=yellow&wait_for_no_initializing_shards=true");
    await services.cluster.indices.refresh();
    expect(await shardsOf("~-rolling,~-closed")).toEqual({ real: 5, listed: 5 });
  });

  test("an alias made a moment ago does not dodge a policy", async () => {
    const guard = await startGuard(settings);
    onTestFinished(guard.close);
    await ok("PUT", "/~-a.1/_alias/~-fresh");
    const histogram = { field: "n", interval: 1, extended_bounds: { min: 0, max: 99 } };
    const { body } = await guard.request("POST", named("/~-fresh/_search"), { aggs: { n: { histogram } } });
    expect(body.error.reason).toContain('policy "strict"');
  });
});
