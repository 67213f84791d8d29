import { AggregatorRegistry } from "prom-client";
import { expect, onTestFinished, test } from "vitest";
import { startGuard } from "../../engines/guard.ts";
import { startStub } from "../../engines/stub.ts";
import { Metrics } from "../../src/telemetry/metrics.ts";
import { guardedStub, histogramOf, STRICT, termsOf } from "../proxy/fixtures.ts";
import { replyTo } from "../support/probes.ts";
import { basic, promtool, scrape } from "./fixtures.ts";

const samples = (text: string, name: string): string[] =>
  text.split("\n").flatMap((line) => (line.startsWith(name) ? line.slice(name.length) : []));

test("counts each search once, however often it is scraped, in a form that promtool accepts", async (context) => {
  const policies = [{ name: "draft", match: { index: ["draft"] }, mode: "observe" }];
  const { guard } = await guardedStub({ defaults: STRICT, policies });
  for (const body of [termsOf(5), termsOf(5), termsOf(500), histogramOf(100), "{"]) {
    await guard.request("POST", "/logs/_search", body);
    await scrape(guard);
  }
  await guard.request("POST", "/draft/_search", histogramOf(100));
  await guard.request("GET", "/logs/_doc/1");
  const text = await scrape(guard);
  expect(samples(text, "bucketguard_decisions_total").sort()).toEqual([
    '{action="pass",rule="none",policy="default"} 2',
    '{action="reject",rule="too-many-buckets",policy="default"} 1',
    '{action="reject",rule="unreadable",policy="default"} 1',
    '{action="rewrite",rule="clamp-size",policy="default"} 1',
    '{action="would-reject",rule="too-many-buckets",policy="draft"} 1',
  ]);
  expect(samples(text, "bucketguard_estimated_cost")).toEqual(
    expect.arrayContaining(['_bucket{le="10"} 2', '_bucket{le="1000"} 3', '_bucket{le="+Inf"} 5', "_count 5"]),
  );
  expect(text).toContain("bucketguard_inspection_duration_seconds_count 6\n");
  expect(promtool(context, ["check", "metrics"], text)).toEqual({ status: 0, output: "" });
});

test("a caller cannot create a series", async () => {
  const { guard } = await guardedStub({ defaults: STRICT });
  async function seriesAfter(name: string) {
    const headers = { ...basic(name), "x-opaque-id": name };
    for (const aggs of [{ [name]: { [name]: {} } }, { [name]: { terms: { field: name, size: 500 } } }]) {
      await guard.request("POST", `/${name}/_search?routing=${name}`, { aggs }, headers);
    }
    await guard.request("POST", `/${name}/_search`, histogramOf(100), headers);
    await guard.request("POST", `/${name}/_search`, `{${name}`, headers);
    const text = await scrape(guard);
    expect(text).not.toContain(name);
    return samples(text, "bucketguard_").map((sample) => sample.split(" ")[0]);
  }
  expect(await seriesAfter("mallory")).toEqual(await seriesAfter("trudy"));
});

test("a cluster that goes away shows in the metrics, and in one line", async () => {
  const { guard, stub } = await guardedStub({});
  expect(await scrape(guard)).toContain(`bucketguard_upstream_node_up{node="${stub.url}"} 1\n`);
  await stub.close();
  for (let sent = 0; sent < 6; sent++) await guard.request("GET", "/logs/_doc/1");
  await guard.request("POST", "/logs/_search", termsOf(1_000_000));
  const text = await scrape(guard);
  expect(text).toContain(`bucketguard_upstream_node_up{node="${stub.url}"} 0\n`);
  expect(text).toContain("bucketguard_upstream_errors_total 7\n");
  expect(text).toContain('bucketguard_measurements_total{result="failed"} 2\n');
  const lines = guard.logs.filter(({ msg, code }) => msg === "the cluster did not answer" && code === "ECONNREFUSED");
  expect(lines).toHaveLength(1);
});

test("the metrics of several processes add up, and the worst state shows", async () => {
  const workers = [true, false].map((isWell) => {
    const metrics = new Metrics({ nodes: [{ url: "http://node:9200", failure: isWell ? undefined : new Error() }] });
    metrics.passed("default");
    metrics.estimated(isWell ? 10 : Infinity);
    metrics.configLoaded(isWell);
    return metrics.registry.getMetricsAsJSON();
  });
  const text = await AggregatorRegistry.aggregate(JSON.parse(JSON.stringify(await Promise.all(workers)))).metrics();
  expect(samples(text, "bucketguard_")).toEqual(
    expect.arrayContaining([
      'decisions_total{action="pass",rule="none",policy="default"} 2',
      'estimated_cost_bucket{le="10"} 1',
      'estimated_cost_bucket{le="+Inf"} 2',
      "estimated_cost_sum 1000000010",
      'config_reloads_total{result="failure"} 1',
      "config_last_reload_successful 0",
      'upstream_node_up{node="http://node:9200"} 0',
    ]),
  );
});

test("a measurement that is used again counts as cached", async () => {
  const stub = await startStub({
    reply: ({ body }) => replyTo(JSON.parse(body.toString())),
  });
  const guard = await startGuard({ upstream: { urls: [stub.url] } });
  onTestFinished(() => guard.close().then(stub.close));
  for (let sent = 0; sent < 3; sent++) await guard.request("POST", "/logs/_search", termsOf(1_000_000));
  // The count probe and the fields.
  expect(samples(await scrape(guard), "bucketguard_measurements_total")).toEqual(
    expect.arrayContaining(['{result="measured"} 2', '{result="cached"} 2', '{result="failed"} 0']),
  );
});
