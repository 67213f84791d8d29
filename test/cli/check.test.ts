import { writeFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { startStub } from "../../engines/stub.ts";
import { scratchFolder } from "../support/scratch.ts";
import { runCli } from "./run-cli.ts";

test.each([
  ["defaults: { mode: observe }", 0, "guard.yaml is valid."],
  ["\ndefaults: { mod: observe }", 2, "guard.yaml:2: defaults.mod is not a key. Did you mean mode?"],
  ["# nothing", 2, "guard.yaml is empty."],
])("check of %j exits %i", async (text, status, message) => {
  const file = `${scratchFolder()}/guard.yaml`;
  writeFileSync(file, text);
  const output = expect.stringContaining(message);
  expect(await runCli(["check", file])).toMatchObject({ status, [status === 0 ? "stdout" : "stderr"]: output });
});

test("check needs something to check", async () => {
  expect(await runCli(["check"])).toMatchObject({ status: 2, stderr: expect.stringContaining("--upstream") });
});

test("check --upstream needs no file, and names a node that the others stand in for", async () => {
  const [stub, gone] = [await startStub({ indices: { logs: [] } }), await startStub()];
  onTestFinished(stub.close);
  await gone.close();
  const seen = /^Engine +elasticsearch@8.19.4\nBucket limit +65,536\nRequest breaker +1gb\nIndices +1\n/;
  expect(await runCli(["check", "--upstream", stub.url])).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(seen),
  });
  expect(await runCli(["check", "--upstream", `${stub.url},${gone.url}`])).toMatchObject({
    status: 1,
    stdout: expect.stringContaining(`${gone.url} is skipped`),
  });
});
