import { Client } from "@elastic/elasticsearch";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { startAsyncSearch } from "../../engines/async-search.ts";
import { bulk } from "../../engines/events.ts";
import { requestOk } from "../../engines/http.ts";
import { incompleteIn, openKibana } from "../../engines/kibana.ts";
import { ndjson } from "../proxy/fixtures.ts";
import { guardOf, times } from "../support/fixtures.ts";
import { between, every, NOW, terms } from "../support/searches.ts";
import { EVENTS_END, onEngines, uniqueName } from "../support/shared-engines.ts";

const [HOUR, HOSTS] = [3_600_000, 100];
const BUDGET = { buckets: { max: 500 } };
const GRAFANA = { "user-agent": "Grafana/12.1.0", "x-dashboard-uid": "<b>board</b>", "x-panel-id": "7" };
const DASHBOARDS = { "x-opensearch-product-origin": "opensearch-dashboards" };

/** Each of the 100 hosts gets a bucket for every step of a day. */
const panelBy = (interval) => ({
  size: 0,
  query: between(NOW - 24 * HOUR, NOW - 1, { format: "epoch_millis" }),
  aggs: {
    0: {
      ...terms("host", HOSTS),
      aggs: { 1: every(interval, { extended_bounds: { min: NOW - 24 * HOUR, max: NOW - 1 } }) },
    },
  },
});
const [SPLITTABLE, HUGE] = [panelBy("1h"), panelBy("10m")];

onEngines(["elasticsearch-8.19", "opensearch-2.19"], (engine) => {
  const index = uniqueName("panels");
  const exactly = async (body) => (await engine.request("POST", `/${index}/_search`, body)).body.aggregations;

  beforeAll(async () => {
    const properties = { host: { type: "keyword" }, "@timestamp": { type: "date" } };
    await requestOk(engine, "PUT", `/${index}`, { settings: { number_of_replicas: 0 }, mappings: { properties } });
    await bulk(
      engine,
      index,
      times(2400, (n) => ({ host: `h${n % HOSTS}`, "@timestamp": NOW - 1 - Math.floor(n / HOSTS) * HOUR })),
    );
  });
  afterAll(() => engine.request("DELETE", `/${index}`));

  async function replicas(count, defaults = BUDGET, options = {}) {
    const front = await startAsyncSearch(engine.url, options);
    onTestFinished(front.close);
    const guards = await Promise.all(times(count, () => guardOf(front, defaults)));
    return { front, guards, urls: guards.map(({ url }) => url) };
  }

  test.for([
    ["measured", {}, {}],
    [
      "shown to be too large only by its trial",
      { measure: { timeout: "1ms" } },
      { asksStatus: true, keepsOnCompletion: true },
    ],
  ])("a Kibana panel that is %s is exact on every load, through two replicas", async ([, more, kibana]) => {
    const { front, urls } = await replicas(2, { ...BUDGET, ...more }, { delay: 600 });
    const exact = await exactly(SPLITTABLE);
    for (const user of ["ann", "ann", "bob"]) {
      const { response, incomplete, error } = await openKibana({ urls, user, ...kibana })(index, SPLITTABLE);
      expect([error, incomplete, response?.aggregations]).toEqual([undefined, undefined, exact]);
    }
    expect(front.searches.size).toBe(0);
  });

  test("a panel that is too large to split is capped, says so, and is named in the log", async () => {
    const { front, urls, guards } = await replicas(1, { buckets: { max: 500, splitUpTo: 1000 } });
    const { response, incomplete } = await openKibana({ urls })(index, SPLITTABLE, "cpu by host");
    expect(response.aggregations[0].buckets.length).toBeLessThan(HOSTS);
    expect(incomplete).toEqual([
      expect.stringMatching(/the top 100 of host: size 100 became \d+.* Shorten the time range/),
    ]);
    expect([front.searches.size, guards[0].logs.find(({ panel }) => panel).panel]).toEqual([
      0,
      "dashboard board-1, lens cpu by host",
    ]);
  });

  test("OpenSearch Dashboards sees a cap too, in a search and in an _msearch", async () => {
    const guard = await guardOf(engine, { buckets: { max: 500, splitUpTo: 1000 } });
    const single = await guard.request("POST", `/${index}/_search`, SPLITTABLE, DASHBOARDS);
    const batch = await guard.request(
      "POST",
      `/${index}/_msearch`,
      ndjson({}, { size: 0 }, {}, SPLITTABLE),
      DASHBOARDS,
    );
    const reason = [expect.stringContaining("the top 100 of host: size 100 became")];
    expect([single.body, ...batch.body.responses].map(incompleteIn)).toEqual([reason, undefined, reason]);
  });

  test.for([
    ["Grafana", GRAFANA],
    ["an alert rule of Grafana", { ...GRAFANA, fromalert: "true" }],
    [
      "an alert rule of Kibana",
      { "x-elastic-product-origin": "kibana", "x-opaque-id": "a;kibana:alert:execute%20rule:r1" },
    ],
  ])("%s gets the exact answer or an error, and never a cap", async ([, headers]) => {
    const guard = await guardOf(engine, BUDGET);
    const { body } = await guard.request("POST", `/${index}/_msearch`, ndjson({}, SPLITTABLE, {}, HUGE), headers);
    expect(body.responses[0].aggregations).toEqual(await exactly(SPLITTABLE));
    expect(body.responses[1].error.reason).toMatch(
      /the top 100 of host, by @timestamp every 10m would build .* Use an interval of/,
    );
  });

  test.for([
    ["a program", {}, BUDGET],
    [
      "one of Kibana's own apps",
      { "x-elastic-product-origin": "kibana", "x-opaque-id": "a;kibana:application:apm:" },
      BUDGET,
    ],
    ["Grafana under onExcess: cap", GRAFANA, { buckets: { max: 500, onExcess: "cap" } }],
  ])("%s is capped, with a Warning alone", async ([, headers, defaults]) => {
    const reply = await (await guardOf(engine, defaults)).request("POST", `/${index}/_search`, SPLITTABLE, headers);
    expect([reply.headers.warning, reply.body._shards.failed]).toEqual([expect.stringContaining("->"), 0]);
  });

  /** The engine's own limit fails it, after the guard has measured nothing. */
  const DOOMED = {
    size: 0,
    query: between(EVENTS_END - 30 * 24 * HOUR, EVENTS_END, { format: "epoch_millis" }),
    aggs: { hosts: { ...terms("host", 200), aggs: { hours: every("1h") } } },
  };
  const UNMEASURED = { measure: { timeout: "1ms" } };

  test("a failure at a poll is answered in that poll, after any amount of partial results", async () => {
    const { front, guards } = await replicas(2, UNMEASURED, { partialBytes: 1_300_000 });
    const pollAt = async (guard) => {
      const headers = { authorization: `Bearer ${uniqueName("user")}` };
      const { id } = (
        await guards[0].request("POST", "/events/_async_search?wait_for_completion_timeout=0ms", DOOMED, headers)
      ).body;
      return guard.request("GET", `/_async_search/${id}?wait_for_completion_timeout=2m&typed_keys`, undefined, headers);
    };
    const own = await pollAt(guards[0]);
    expect([
      own.status,
      own.body.is_running,
      Object.keys(own.body.response.aggregations),
      own.headers.warning,
      front.searches.size,
    ]).toEqual([200, false, ["sterms#hosts"], expect.stringContaining("->"), 0]);
    expect(JSON.stringify((await pollAt(guards[1])).body.error)).toContain("too_many_buckets_exception");
  });

  test("OpenSearch's form is answered in its own words", async () => {
    const { guards } = await replicas(1, { buckets: { max: 500, onExcess: "split" } });
    const { body } = await guards[0].request("POST", `/_plugins/_asynchronous_search?index=${index}`, SPLITTABLE);
    expect([body.state, body.response.aggregations]).toEqual(["SUCCEEDED", await exactly(SPLITTABLE)]);
  });

  test.runIf(engine.id.startsWith("elastic"))("the official client submits, polls and deletes", async () => {
    const { urls, front } = await replicas(1, { buckets: { max: 500, onExcess: "split" } }, { delay: 300 });
    const client = new Client({ node: urls[0] });
    onTestFinished(() => client.close());
    const joined = await client.asyncSearch.submit({ index, ...SPLITTABLE });
    expect([joined.is_running, joined.response.aggregations]).toEqual([false, await exactly(SPLITTABLE)]);

    const { id } = await client.asyncSearch.submit({
      index,
      size: 1,
      wait_for_completion_timeout: "1ms",
      keep_on_completion: true,
    });
    expect((await client.asyncSearch.status({ id })).id).toBe(id);
    expect((await client.asyncSearch.get({ id, wait_for_completion_timeout: "1m" })).response.hits.hits).toHaveLength(
      1,
    );
    await client.asyncSearch.delete({ id });
    expect(front.searches.size).toBe(0);
  });
});
