import { writeFileSync } from "node:fs";
import { expect, test } from "vitest";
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
