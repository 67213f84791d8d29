import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { guardedStub, termsOf } from "../proxy/fixtures.ts";
import { promtool, scrape } from "./fixtures.ts";

const ALERTS = "deploy/monitoring/alerts.yaml";
const read = (path: string): string => readFileSync(path, "utf8");
const dashboard: { panels: { targets: { expr: string }[] }[] } = JSON.parse(read("deploy/monitoring/dashboard.json"));
const queries = dashboard.panels.flatMap(({ targets }) => targets.map(({ expr }) => expr));

test("the alerts are valid, and fire when they should", (context) => {
  expect(promtool(context, ["check", "rules", ALERTS])).toMatchObject({ status: 0 });
  expect(promtool(context, ["test", "rules", "deploy/monitoring/alerts.test.yaml"])).toMatchObject({ status: 0 });
});

test("every query of the dashboard parses", (context) => {
  const folder = mkdtempSync(join(tmpdir(), "bucketguard-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const file = join(folder, "rules.json");
  const rules = queries.map((query, at) => ({
    record: `query${at}`,
    expr: query.replaceAll("$__rate_interval", "5m"),
  }));
  writeFileSync(file, JSON.stringify({ groups: [{ name: "dashboard", rules }] }));
  expect(promtool(context, ["check", "rules", file]).output).toContain(`SUCCESS: ${queries.length} rules found`);
});

test("the dashboard and the alerts name only metrics that exist, and the docs name all of ours", async () => {
  const { guard } = await guardedStub({});
  await guard.request("POST", "/logs/_search", termsOf(5));
  const text = await scrape(guard);
  const alerts: { expr: string }[] = parse(read(ALERTS)).groups[0].rules;
  for (const query of [...queries, ...alerts.map(({ expr }) => expr)]) {
    const names = query.match(/\b(?:bucketguard|process|nodejs)_\w+/g) ?? [];
    expect(names).not.toEqual([]);
    for (const name of names) expect(text).toMatch(new RegExp(`^${name}[{ ]`, "m"));
  }
  const docs = read("docs/reference/monitoring.md");
  expect(text.match(/(?<=# TYPE )bucketguard_\w+/g)?.filter((name) => !docs.includes(`\`${name}\``))).toEqual([]);
});
