import { createRequire } from "node:module";
import { Command, CommanderError, Option } from "commander";
import { loadConfig } from "../config/load.ts";
import { ConfigError } from "../config/mistakes.ts";
import { printableLines } from "../explain/printable.ts";
import { GuardError } from "../search/errors.ts";
import { EXIT, InputError } from "./exit.ts";
import { explainCommand } from "./explain.ts";
import { checkEngine, configOption, flagsOf, repeatable, settingOptions } from "./options.ts";

const SERVE_HELP = `
Flags beat variables, and variables beat the file. TLS, credentials and policies are set in the file.

Examples:
  bucketguard serve --upstream http://localhost:9200
  bucketguard serve --config guard.yaml --mode observe`;

const EXPLAIN_HELP = `
The input is a search body, or a request pasted from Kibana's console. The variables of serve apply here too.
Exits 0 for a pass or a rewrite, 1 for a rejection, and 2 for bad input.

Examples:
  bucketguard explain search.json --engine opensearch@2.19
  bucketguard explain --upstream http://localhost:9200 --json < request.txt`;

export async function run(argv: string[]): Promise<void> {
  try {
    await createProgram().parseAsync(argv);
  } catch (error) {
    process.exitCode = reportFailure(error);
  }
}

function createProgram(): Command {
  const { version, description } = createRequire(import.meta.url)("../../package.json");
  const program = new Command("bucketguard").description(description).version(version).exitOverride();

  const serving = program.command("serve").description("run the proxy").addHelpText("after", SERVE_HELP);
  for (const option of [configOption(), ...settingOptions()]) serving.addOption(option);
  serving.action(async (values) => {
    // The server's libraries take longer to load than `explain` takes to run.
    const { serve } = await import("./serve.ts");
    await serve(() => loadConfig(flagsOf(serving.options, values), process.env));
  });

  program
    .command("explain")
    .description("show what a search would cost, and what the guard would do with it")
    .argument("[file]", "the search; - or none reads standard input")
    .option("--index <pattern>", "the indices searched, in place of those in a pasted path")
    .option("--engine <name@version>", "count as this engine does, as in elasticsearch@8.19", checkEngine)
    .addOption(
      repeatable(new Option("--upstream <url>", "ask this cluster for its version and limits, and measure its data")),
    )
    .addOption(configOption())
    .option("--json", "print the report as JSON")
    .addHelpText("after", EXPLAIN_HELP)
    .action(explainCommand);

  return program;
}

/** Returns the exit code. */
function reportFailure(error: unknown): number {
  // Commander has printed its own message.
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.ok : EXIT.badInput;
  const isBadInput = error instanceof ConfigError || error instanceof InputError || error instanceof GuardError;
  const isFromSystem = error instanceof Error && "syscall" in error;
  if (!isBadInput && !isFromSystem) throw error;
  console.error(printableLines(error.message));
  return isBadInput ? EXIT.badInput : EXIT.failed;
}
