import { expect, test } from "vitest";
import { runCli } from "../cli/run-cli.ts";
import { ndjson, termsOf } from "../proxy/fixtures.ts";
import { onEngines, uniqueName } from "../support/shared-engines.ts";

onEngines(["elasticsearch-8.19", "opensearch-2.19"], (engine) => {
  test("replay measures what is undecided, and goes on past an index that is gone", async () => {
    const input = ndjson({ index: uniqueName("gone") }, termsOf(1e6), { index: "events" }, termsOf(1e6));
    const { status, stdout } = await runCli(["replay", "-", "--json", "--upstream", engine.url], input);
    expect(status).toBe(0);
    expect(JSON.parse(stdout)).toMatchObject({ pass: 1, reject: 1, unmeasured: 1 });
  });
});
