import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { describe, expect, onTestFinished, test } from "vitest";
import { parseConfig } from "../../src/config/load.ts";
import { explain } from "../../src/explain/explain.ts";
import { formatReport } from "../../src/explain/text.ts";
import { runCli } from "./run-cli.ts";

const small = { aggs: { hosts: { terms: { field: "host", size: 5 } } } };
const large = {
  query: { range: { "@timestamp": { gte: "now-30d", lte: "now" } } },
  aggs: {
    per_host: {
      terms: { field: "host", size: 200 },
      aggs: { per_minute: { date_histogram: { field: "@timestamp", fixed_interval: "1m" } } },
    },
  },
};
const unbounded = { aggs: { sizes: { histogram: { field: "bytes", interval: 1 } } } };
const json = JSON.stringify;

describe("the report", () => {
  test("of a search that fits has its tree, and no culprit", async () => {
    const { action, searches } = await explain(small);
    expect(action).toBe("pass");
    expect(searches).toMatchObject([
      { aggregations: [{ name: "hosts", type: "terms", buckets: { atMost: 5 } }], culprit: [], changes: [] },
    ]);
  });

  test("of a capped search holds a body that passes", async () => {
    const [search] = (await explain(large)).searches;
    expect(search).toMatchObject({ action: "rewrite", culprit: ["per_host", "per_minute"] });
    expect(await explain(search?.rewritten?.body ?? "")).toMatchObject({ action: "pass" });
  });

  test("of an _msearch takes the gravest action, and survives JSON", async () => {
    const report = await explain(
      ["POST a/_msearch", "{}", json(small), "{}", json(unbounded), "{}", json(large)].join("\n"),
    );
    expect(report.action).toBe("reject");
    expect(report.searches.map(({ action }) => action)).toEqual(["pass", "reject", "rewrite"]);
    expect(report.searches[1]).toMatchObject({
      estimate: { buckets: { atMost: "unbounded" } },
      error: { id: "unbounded-buckets" },
    });
    expect(JSON.parse(json(report))).toEqual(report);
  });

  test.each([
    ["observe", "would-reject"],
    ["off", "pass"],
  ])("follows a policy in mode %s", async (mode, action) => {
    const config = parseConfig({ policies: [{ name: "p", match: { index: ["a"] }, mode }] });
    expect(await explain(unbounded, { config, index: "a" })).toMatchObject({ action });
  });

  test("as text shows the tree, the culprit, the verdict, the edits and the body", async () => {
    const text = formatReport(await explain(large));
    expect(text).toMatch(/^└─ per_minute +date_histogram.* 8,6\d\d,\d{3} +<- culprit$/m);
    expect(text).toMatch(/^Verdict +May be capped\nUndecided .*\nEdit +per_host/m);
    expect(text).toContain('"fixed_interval"');
  });

  const users = { aggs: { users: { terms: { field: "user", size: 100_000 } } } };
  test.each([
    ["May be capped", large, {}],
    ["May be rejected", unbounded, {}],
    ["May be split", users, { defaults: { buckets: { onExcess: "split" } } }],
    ["May be rejected, once the policy is enforced", unbounded, { defaults: { mode: "observe" } }],
    ["reject", unbounded, { defaults: { measure: { enabled: false } } }],
    ["pass", small, {}],
  ])("as text has the verdict %s", async (verdict, body, settings) => {
    const config = parseConfig({ ...settings, upstream: { engine: "elasticsearch@8.19" } });
    expect(formatReport(await explain(body, { config }))).toMatch(new RegExp(`^Verdict +${verdict}$`, "m"));
  });
});

describe("the command", () => {
  test.each([
    [json(small), 0],
    [json(large), 0],
    [json(unbounded), 1],
    ["{", 2],
    [json({ aggs: { a: { date_histogram: { field: "t", fixed_interval: "1w" } } } }), 0],
  ])("exits, for %s, with %i", async (input, status) => {
    expect(await runCli(["explain", "-"], input)).toMatchObject({ status });
  });

  test("takes the engine, the index and the file", async () => {
    const args = [
      "explain",
      "--json",
      "--engine",
      "opensearch@2.19",
      "--index",
      "audit-1",
      "--config",
      "config/teams.yaml",
    ];
    const { stdout } = await runCli(args, json(small));
    expect(JSON.parse(stdout)).toMatchObject({
      engine: "opensearch@2.19",
      searches: [{ targets: ["audit-1"], policy: { name: "audit-trial", maxBuckets: 5000 } }],
    });
  });

  test.each([[[]], [["--json"]]])("with %j keeps control characters off the terminal", async (flags) => {
    const name = "a\u001b]0;title\u0007\u009b2J\u202e\r";
    const input = json({ ...large, aggs: { [name]: large.aggs.per_host } });
    const { stdout } = await runCli(["explain", "--index", name, ...flags], input);
    expect(stdout).toContain("a\\u001b]0;title\\u0007\\u009b2J\\u202e");
    expect(stdout.replaceAll("\n", "")).not.toMatch(/[\p{Cc}\p{Bidi_Control}]/u);
  });

  test("learns from --upstream, and exits 2 when the cluster refuses", async () => {
    const facts = { version: { number: "7.6.2" }, persistent: { search: { max_buckets: "123" } } };
    let status = 200;
    const cluster = createServer((_, response) => response.writeHead(status).end(json(facts))).listen(0, "127.0.0.1");
    onTestFinished(() => void cluster.close());
    await once(cluster, "listening");
    const args = ["explain", "--json", "--upstream", `http://127.0.0.1:${(cluster.address() as AddressInfo).port}`];

    expect(JSON.parse((await runCli(args, json(small))).stdout)).toMatchObject({
      engine: "elasticsearch@7.6.2",
      searches: [{ policy: { maxBuckets: 123 } }],
    });
    status = 401;
    expect(await runCli(args, json(small))).toMatchObject({ status: 2, stderr: expect.stringContaining("401") });
  });
});
