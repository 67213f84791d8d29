import { pino } from "pino";
import { causeOfFault } from "../cluster/facts/causes.ts";
import { rowsOf, statusOf } from "../cluster/facts/status.ts";
import { failureCode } from "../cluster/nodes/upstream.ts";
import { loadConfig } from "../config/load.ts";
import type { Config, Team } from "../config/schema.ts";
import { shadowedIn } from "../config/teams.ts";
import { printable } from "../explain/printable.ts";
import { startServices } from "../proxy/services.ts";
import { EXIT, InputError } from "./exit.ts";

const WITHOUT_STORE =
  "Each replica goes on alone: it counts heap and teams' shares by itself, and knows only its own polls.";

const describeTeam = ({ name, weight, priority }: Team): string =>
  `Team ${name} has weight ${weight} and ${priority} priority.`;

/** As strict as a reload, so a file that passes is one that a running guard takes. */
export async function checkCommand(file: string | undefined, { upstream }: { upstream?: string }): Promise<void> {
  if (file === undefined && upstream === undefined) {
    throw new InputError("Give a configuration file, --upstream, or both.");
  }
  const config = loadConfig({ config: file, upstream }, process.env, { refuseEmpty: true });
  if (file !== undefined) console.log(printable(`${file} is valid.`));
  for (const line of [...config.teams.map(describeTeam), ...shadowedIn(config.teams)]) console.log(printable(line));
  if (upstream !== undefined) await checkCluster(config);
}

async function checkCluster(config: Config): Promise<void> {
  const { cluster, upstream, sharing, scheduler, stop } = startServices(config, pino({ enabled: false }));
  cluster.indices.listAlways();
  await sharing.ready;
  await scheduler.peers?.beat();
  const storeProblem = sharing.health.problem;
  await stop();

  const status = statusOf(cluster.facts, cluster.gaps);
  // The other nodes answer for one that is down, so no gap shows it.
  const downNodes = upstream.nodes.flatMap(({ url, failure }) => {
    const cause = failure && causeOfFault(failureCode(failure));
    const isNamed = status.problems.some((problem) => problem.cause === cause);
    return cause && !isNamed ? [{ cause, costs: [`${url} is skipped.`] }] : [];
  });
  const problems = [
    ...status.problems,
    ...downNodes,
    ...(storeProblem ? [{ cause: storeProblem, costs: [WITHOUT_STORE] }] : []),
  ];
  const store: [string, string][] = config.store ? [["Store", storeProblem ? "failing" : "working"]] : [];
  const lines = [
    ...[...rowsOf(status), ...store].map(([label, value]) => `${label.padEnd(17)}${value}`),
    ...problems.flatMap(({ cause, costs }) => ["", cause, ...costs.map((cost) => `  - ${cost}`)]),
    ...(problems.length === 0 ? ["", "The guard can see all that it needs."] : []),
  ];
  console.log(lines.map(printable).join("\n"));
  if (problems.length > 0) process.exitCode = EXIT.failed;
}
