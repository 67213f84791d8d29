import { createRequire } from "node:module";
import { Command, CommanderError, Option } from "commander";
import { CALLER_CHOICES } from "../config/dashboards.ts";
import { ConfigError } from "../config/mistakes.ts";
import { ConfigSource } from "../config/source.ts";
import { printableLines } from "../explain/printable.ts";
import { GuardError } from "../search/errors.ts";
import { checkCommand } from "./check.ts";
import { EXIT, InputError, ServeError } from "./exit.ts";
import { explainCommand } from "./explain.ts";
import {
  configOption,
  engineOption,
  flagsOf,
  settingOptions,
  upstreamOption,
  workerCount,
  workersOption,
} from "./options.ts";
import { replayCommand } from "./replay.ts";

const SERVE_HELP = `
Flags beat variables, and variables beat the file. TLS, credentials and policies are set in the file.
SIGHUP reloads the file. SIGTERM drains after shutdown.grace, and SIGINT at once; a second signal ends the process.
Exits 0 after draining, 1 if it cannot listen, and 2 for a bad configuration.

Examples:
  bucketguard serve --upstream http://localhost:9200
  bucketguard serve --config guard.yaml --mode observe`;

const EXPLAIN_HELP = `
The input is a search body, a console request, a curl command or a slow-log line. The variables of serve apply here too.
The headers and the user of a pasted request name the caller. --user, and any --as but program, beat them.
Exits 0 for a pass or a rewrite, 1 for a rejection, and 2 for bad input.

Examples:
  bucketguard explain search.json --engine opensearch@2.19
  bucketguard explain --upstream http://localhost:9200 --json < request.txt`;

const REPLAY_HELP = `
The file may be compressed with gzip. The searches themselves are never sent; with --upstream, their measurements are.
Exits 0 with a report, whatever the verdicts, and 2 for bad input or a file with no search in it.

Examples:
  bucketguard replay searches.ndjson --config draft.yaml --engine elasticsearch@8.19
  bucketguard replay search_slowlog.json.gz --config draft.yaml --upstream http://localhost:9200`;

const CHECK_HELP = `
No cluster is called without --upstream. With it, each missing privilege is named, with what it costs.
Exits 0 if all is well, 1 if the guard cannot see all that it needs, and 2 for a file that is not valid.

Examples:
  bucketguard check guard.yaml
  bucketguard check guard.yaml --upstream https://localhost:9200`;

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
  for (const option of [configOption(), ...settingOptions(), workersOption()]) serving.addOption(option);
  serving.action(async (values) => {
    // The server's libraries take longer to load than `explain` takes to run.
    const { serve } = await import("./serve.ts");
    await serve(
      new ConfigSource(flagsOf(serving.options, values), process.env),
      workerCount(values.workers, process.env),
    );
  });

  program
    .command("explain")
    .description("show what a search would cost, and what the guard would do with it")
    .argument("[file]", "the search; - or none reads standard input")
    .option("--index <pattern>", "the indices searched, in place of those in a pasted path")
    .addOption(
      new Option("--as <caller>", "who sends it; kibana is a dashboard's panel")
        .choices(CALLER_CHOICES)
        .default("program"),
    )
    .option("--user <name>", "the caller, for policies and teams that match a user")
    .option("--role <names>", "the caller's roles, comma-separated, for teams that match a role")
    .addOption(engineOption())
    .addOption(upstreamOption())
    .addOption(configOption())
    .option("--json", "print the report as JSON")
    .addHelpText("after", EXPLAIN_HELP)
    .action(explainCommand);

  program
    .command("replay")
    .description("show what the guard would do with recorded searches")
    .argument("<file>", "searches in _msearch format, a slow log, or pasted requests; - reads standard input")
    .addOption(engineOption())
    .addOption(upstreamOption())
    .addOption(configOption())
    .option("--json", "print the report as JSON")
    .addHelpText("after", REPLAY_HELP)
    .action(replayCommand);

  program
    .command("check")
    .description("validate a configuration file, and show what the guard can see of a cluster")
    .argument("[file]", "the YAML file")
    .addOption(upstreamOption("ask this cluster, with the file's upstream.auth and upstream.ca"))
    .addHelpText("after", CHECK_HELP)
    .action(checkCommand);

  return program;
}

/** Returns the exit code. */
function reportFailure(error: unknown): number {
  // Commander has printed its own message.
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.ok : EXIT.badInput;
  const isBadInput = error instanceof ConfigError || error instanceof InputError || error instanceof GuardError;
  const isFromSystem = error instanceof ServeError || (error instanceof Error && "syscall" in error);
  if (!isBadInput && !isFromSystem) throw error;
  console.error(printableLines(error.message));
  return isBadInput ? EXIT.badInput : EXIT.failed;
}
