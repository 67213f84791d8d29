import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { type RunningGuard, startGuard } from "../../engines/guard.ts";
import { requestOk } from "../../engines/http.ts";
import { ndjson } from "../proxy/fixtures.ts";
import { onEngines, uniqueName } from "../support/shared-engines.ts";
import { startTap } from "../support/tap.ts";

onEngines(["opensearch-2.19", "opensearch-3"], (engine) => {
  const prefix = uniqueName("tiers");
  const named = (text: string): string => text.replaceAll("~", prefix);
  const ok = (method: string, path: string, body?: object) =>
    requestOk(engine, method, named(path), body && JSON.parse(named(JSON.stringify(body))));
  const ARCHIVES = ["~-archive-1", "~-marked", ".ds-~-stream-000001"].map(named);
  const marker = { "index.routing.allocation.exclude.temp": prefix };
  const search = { size: 50, query: { match: { text: prefix.slice(-8) } }, sort: ["_score", "_index"] };
  const settings = {
    upstream: { urls: [engine.url], tiers: { data_frozen: { indices: [named("~-archive-*")], settings: marker } } },
    defaults: { tiers: { exclude: ["data_frozen"] } },
  };
  let guard: RunningGuard;

  async function fill(name: string): Promise<void> {
    for (const [id, text] of [prefix, `${prefix} and more`].entries()) {
      await ok("PUT", `/${name}/_create/${id}?refresh=true`, { text, id, "@timestamp": 0 });
    }
  }

  async function create(name: string, aliases = {}, more = {}): Promise<void> {
    await ok("PUT", `/${name}`, { settings: { number_of_replicas: 0, ...more }, aliases });
    await fill(name);
  }

  const hitsOf = ({ hits }) => hits.hits.map(({ _index, _id, _score }) => ({ _index, _id, _score }));

  async function expectedHits(path: string) {
    const hits = hitsOf(await ok("POST", path, search)).filter(({ _index }) => !ARCHIVES.includes(_index));
    expect(hits).not.toEqual([]);
    return hits;
  }

  /** Counted in a group of its own, since other tests search every index too. */
  async function archiveQueries(group: string): Promise<number> {
    const { _all } = await ok("GET", `/${ARCHIVES}/_stats/search?groups=${group}`);
    return _all.total.search.groups?.[group]?.query_total ?? 0;
  }

  beforeAll(async () => {
    const aliases = { "~-all": {}, "~-filtered": { filter: { term: { id: 1 } } } };
    await create("~-hot", { ...aliases, "~-archive-and-hot": {} });
    await create("~-archive-1", aliases);
    await create("~-marked", aliases, marker);
    await create("hidden-~", { "shown-~": {} }, { hidden: true });
    await ok("PUT", "/~-wide", {
      settings: { number_of_shards: 2, number_of_replicas: 0 },
      aliases: { "~-routed": { search_routing: "a" } },
    });
    for (const routing of "abcd") await ok("POST", `/~-wide/_doc?refresh=true&routing=${routing}`, { text: prefix });
    await ok("PUT", "/~-archive-1/_alias/~-routed");
    await ok("PUT", "/_index_template/~", { index_patterns: ["~-stream"], data_stream: {} });
    await fill("~-stream");
    await ok("POST", "/~-stream/_rollover");
    await fill("~-stream");
    await ok("PUT", "/.ds-~-stream-000001/_settings", marker);
    guard = await startGuard(settings);
  });

  afterAll(async () => {
    await guard?.close();
    await ok("DELETE", "/_data_stream/~-stream");
    await ok("DELETE", "/_index_template/~");
    await ok("DELETE", "/~*,hidden-~");
  });

  test.for(["/~-*", "/_all", "/*", "", "/~-st*", "/~-fil*", "/~-rou*"])(
    "%j keeps the other hits and scores, and skips the tier's shards",
    async (target) => {
      const group = uniqueName("group");
      const { body } = await guard.request("POST", named(`${target}/_search`), { ...search, stats: [group] });
      expect(hitsOf(body)).toEqual(await expectedHits(`${target}/_search`));
      expect(await archiveQueries(group)).toBe(0);
    },
  );

  test("an exclusion beside * does not bring in a hidden index through its alias", async () => {
    const hidden = expect.objectContaining({ _index: named("hidden-~") });
    expect(hitsOf(await ok("POST", "/*,-~-marked/_search", search))).toContainEqual(hidden);
    expect(hitsOf((await guard.request("POST", "/*/_search", search)).body)).not.toContainEqual(hidden);
  });

  test("so does an item of an _msearch", async () => {
    const group = uniqueName("group");
    const lines = [{ index: named("~-*") }, { ...search, stats: [group] }].map((line) => `${JSON.stringify(line)}\n`);
    const { body } = await guard.request("POST", "/_msearch", lines.join(""));
    expect(hitsOf(body.responses[0])).toEqual(await expectedHits("/~-*/_search"));
    expect(await archiveQueries(group)).toBe(0);
  });

  test("an _msearch whose headers name no index is sent so, and skips the tier by its URL", async () => {
    const tap = await startTap(engine.url);
    const tapped = await startGuard({ ...settings, upstream: { ...settings.upstream, urls: [tap.url] } });
    onTestFinished(() => tapped.close().then(tap.close));
    const group = uniqueName("group");
    const item = { ...search, stats: [group] };
    const { body } = await tapped.request("POST", named("/~-*/_msearch"), ndjson({}, item, {}, item));
    const expected = await expectedHits("/~-*/_search");
    expect(body.responses.map(hitsOf)).toEqual([expected, expected]);
    expect(tap.take().filter((sent) => sent.includes(group))).toEqual([expect.not.stringContaining('"index"')]);
    expect(await archiveQueries(group)).toBe(0);
  });

  test.for(["~-all", "~-filtered", "~-routed", "~-stream", "~-hot,~-marked"])(
    "%s keeps the other hits and scores, though the tier's shards are asked",
    async (target) => {
      const group = uniqueName("group");
      const { body } = await guard.request("POST", named(`/${target}/_search`), { ...search, stats: [group] });
      expect(hitsOf(body)).toEqual(await expectedHits(`/${target}/_search`));
      expect(await archiveQueries(group)).toBeGreaterThan(0);
    },
  );

  test("an archive that was deleted a moment ago gives no 404", async () => {
    await create("~-archive-gone");
    const knowing = await startGuard(settings);
    onTestFinished(knowing.close);
    await ok("DELETE", "/~-archive-gone");
    const { body } = await knowing.request("POST", named("/~-*/_search"), search);
    expect(hitsOf(body)).toEqual(await expectedHits("/~-*/_search"));
  });

  test("an index made a moment ago is not hidden", async () => {
    await create("~-archive", { "~-all": {} });
    for (const target of ["~-*", "~-all"]) {
      const { body } = await guard.request("POST", named(`/${target}/_search`), search);
      expect(hitsOf(body)).toContainEqual(expect.objectContaining({ _index: named("~-archive") }));
    }
  });
});
