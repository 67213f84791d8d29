import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { describe, expect, onTestFinished, test } from "vitest";
import { send, startGuard } from "../../engines/guard.ts";
import { startStub } from "../../engines/stub.ts";
import { HEADERS_OF } from "../../src/config/dashboards.ts";
import { parseConfig } from "../../src/config/load.ts";
import { explain } from "../../src/explain/explain.ts";
import { replay } from "../../src/replay/replay.ts";
import { UNKNOWN_ENGINE } from "../../src/search/engine.ts";
import { runCli } from "../cli/run-cli.ts";
import { scratchFolder } from "../support/scratch.ts";

const BODY = JSON.stringify({ aggs: { sizes: { histogram: { field: "bytes", interval: 1 } } } });
const settings = {
  policies: [
    { name: "erin", match: { user: ["erin", "zoë"] } },
    { name: "sam", match: { user: ["sam"] } },
    { name: "exports", match: { header: { "x-app": "export" } } },
  ],
  teams: [{ name: "data", match: { user: ["erin"] } }],
};
const config = parseConfig(settings);
const now = Date.now();
const curl = (options: string, url = "es/events/_search") => `curl ${options} ${url} -d '${BODY}'`;
const basic = (name: string) => `Basic ${btoa(`${name}:s3cret`)}`;
const KIBANA = Object.entries(HEADERS_OF.kibana)
  .map(([name, value]) => `-H '${name}: ${value}'`)
  .join(" ");

const sentAs = (headers, paste = curl("")) => explain(paste, { config, now, headers });

describe("a pasted request", () => {
  test.each([
    ["-A Grafana", "grafana"],
    ["-sAGrafana/11.0", "grafana"],
    ["--user-agent 'Grafana/11.0'", "grafana"],
    ["--user-agent=Grafana", "grafana"],
    ["-H 'User-Agent: Grafana' -A other", "grafana"],
    ["-A Grafana --header 'FromAlert:true'", "alert"],
    [KIBANA, "kibana"],
    ["-A Grafana -H 'User-Agent:'", "program"],
    ["-A ''", "program"],
  ] as const)("with %s is judged as %s", async (options, caller) => {
    expect(await sentAs({}, curl(options))).toEqual(await sentAs(HEADERS_OF[caller]));
  });

  test("is judged otherwise as Grafana's than as a program's", async () => {
    expect(await sentAs({}, curl("-A Grafana"))).not.toEqual(await sentAs({}));
  });

  test.each([
    [curl("-u erin:s3cret"), "erin"],
    [curl("-sku 'erin:a/_s3cret'"), "erin"],
    [curl("--user erin"), "erin"],
    [curl("-uzoë:s3cret"), "erin"],
    [curl(`-u erin:s3cret -H 'Authorization: ${basic("sam")}'`), "sam"],
    [curl("", "https://%65rin:s3cret@es:9200/events/_search"), "erin"],
    [curl("", "https://erin:a/s3cret@es/events/_search"), "erin"],
    [curl("-u sam:s3cret", "erin:s3cret@es/events/_search"), "sam"],
    [curl("-H 'X-App: export'"), "exports"],
    [`POST /events/_search HTTP/1.1\r\nAuthorization: ${basic("erin")}\r\n\r\n${BODY}`, "erin"],
  ])("%j gets the policy %s, and shows no password", async (paste, name) => {
    const report = await sentAs({}, paste);
    expect(report.searches).toMatchObject([{ targets: ["events"], policy: { name } }]);
    expect(JSON.stringify(report)).not.toMatch(/s3cret|Basic/);
    const replayed = await replay(Readable.from([Buffer.from(paste)]), { config, cluster: { engine: UNKNOWN_ENGINE } });
    expect(replayed.fingerprints).toMatchObject([{ policy: name }]);
  });

  test("yields to the headers that are given, and keeps its others", async () => {
    const paste = curl(`${KIBANA} -u erin:s3cret`);
    expect(await sentAs(HEADERS_OF.alert, paste)).toEqual(
      await sentAs({ ...HEADERS_OF.alert, authorization: basic("erin") }),
    );
    expect(await sentAs({ authorization: basic("sam") }, paste)).toEqual(
      await sentAs({ ...HEADERS_OF.kibana, authorization: basic("sam") }),
    );
  });

  test.each([
    [[], "erin", "data"],
    [["--role", "reader"], "erin", "data"],
    [["--user", "sam"], "sam", undefined],
  ])("with the flags %j gets the policy %s", async (flags, policy, team) => {
    const file = join(scratchFolder(), "guard.yaml");
    writeFileSync(file, JSON.stringify(settings));
    const { stdout } = await runCli(["explain", "--json", "--config", file, ...flags], curl("-u erin:s3cret"));
    const report = JSON.parse(stdout);
    expect([report.searches[0].policy.name, report.team?.name]).toEqual([policy, team]);
  });

  test("names its caller on the admin port too", async () => {
    const stub = await startStub();
    const guard = await startGuard({ ...settings, upstream: { urls: [stub.url] } });
    onTestFinished(async () => void (await Promise.all([guard.close(), stub.close()])));
    const ask = async (as: string, options: string) =>
      (await send(guard.adminUrl, "POST", `/explain?as=${as}`, curl(options))).body;
    const report = await ask("program", "-A Grafana -u erin:s3cret");
    expect(report).toMatchObject({ team: { name: "data" } });
    expect(report).toEqual(await ask("grafana", "-u erin:s3cret"));
  });
});

test.each([
  [{ user: "erin" }, "erin", true],
  [{ user: "erin" }, "sam", false],
  [{ team: "data" }, "erin", true],
  [{ team: "data" }, "sam", false],
  [{ user: "erin", fingerprint: "0123456789ab" }, "erin", false],
  [{ user: "erin", until: "2020-01-01" }, "erin", false],
])("the block %j holds for %s: %s", async (block, user, isBlocked) => {
  const blocking = parseConfig({ ...settings, block: [{ ...block, reason: "Too heavy." }] });
  const { searches } = await explain(curl(`-u ${user}:s3cret`), { config: blocking });
  expect(searches[0]?.error?.id === "blocked").toBe(isBlocked);
});
