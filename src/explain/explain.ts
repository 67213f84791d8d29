import type { SendProbes } from "../cluster/probes/prober.ts";
import { blocksFor } from "../config/blocks.ts";
import type { Headers, Identity } from "../config/caller.ts";
import { parseConfig } from "../config/load.ts";
import { policyFor } from "../config/policies.ts";
import type { Config } from "../config/schema.ts";
import { teamOf } from "../config/teams.ts";
import { decide, worstCaseOf } from "../decide/decide.ts";
import { isBlocked } from "../decide/decision.ts";
import { type Probing, unanswered } from "../measure/probe.ts";
import type { Cluster, Context } from "../search/context.ts";
import { engineLabel, parseEngine, UNKNOWN_ENGINE } from "../search/engine.ts";
import { ACTIONS } from "../search/policy.ts";
import type { Search } from "../search/search.ts";
import { advise } from "./advice.ts";
import { callerOf } from "./caller.ts";
import { textOf } from "./input.ts";
import { refusedIntervals } from "./refused-intervals.ts";
import { type Report, reportOn, type SearchReport } from "./report.ts";
import { readPaste } from "./request.ts";

export interface ExplainOptions {
  /** Comma-separated, as in a path. It replaces the index of a pasted request. */
  index?: string | undefined;
  config?: Config | undefined;
  /** Without it, all that is known of the cluster is `upstream.engine`. */
  cluster?: Cluster | undefined;
  /** Without it nothing is measured. */
  measure?: SendProbes | undefined;
  /** The caller's, for policies that match on a user or a header. They beat those of a pasted request. */
  headers?: Headers | undefined;
  /** Without it, the name in the headers stands. */
  identity?: Identity | undefined;
  now?: number | undefined;
}

/**
 * Says what the guard would do with a search: a body, or a paste that `readSearches` takes.
 * Fails with a `GuardError` where the input cannot be read, and with whatever `measure` fails with.
 */
export async function explain(request: string | object, options: ExplainOptions = {}): Promise<Report> {
  const { index, config = parseConfig({}), measure, now = Date.now() } = options;
  const cluster = options.cluster ?? { engine: parseEngine(config.upstream.engine) ?? UNKNOWN_ENGINE };
  const paste = readPaste(textOf(request), index);
  const caller = callerOf(paste.headers, { headers: options.headers ?? {}, identity: options.identity });
  const team = teamOf(config.teams, caller);
  const blocks = blocksFor(config, caller);

  const reports = paste.searches.map((search) => {
    const shared = policyFor(config, { targets: search.targets, params: search.params, ...caller }, cluster);
    const policy = blocks.length > 0 ? { ...shared, block: [...blocks, ...(shared.block ?? [])] } : shared;
    return explainSearch(search, { policy, cluster, now }, policy.mode === "off" ? undefined : measure);
  });
  const searches = await Promise.all(reports);
  const action = ACTIONS.findLast((grave) => searches.some((search) => search.action === grave)) ?? "pass";
  const ofTeam = team && { team: { name: team.name, weight: team.weight, priority: team.priority } };
  return { action, engine: engineLabel(cluster.engine), ...ofTeam, searches };
}

async function explainSearch(search: Search, context: Context, measure: SendProbes | undefined): Promise<SearchReport> {
  let hasFailed = false;

  function* watched<Result>(steps: Probing<Result>): Probing<Result> {
    let step = steps.next();
    while (!step.done) {
      // A cluster that has failed the verdict is not asked again for the advice.
      const readings: unknown[] = hasFailed ? step.value.map(() => undefined) : yield step.value;
      hasFailed ||= readings.includes(undefined);
      step = steps.next(readings);
    }
    return step.value;
  }

  const complete = async <Result>(steps: Probing<Result>): Promise<Result> =>
    measure ? measure(watched(steps), context.policy.measure) : unanswered(steps);

  const decision = worstCaseOf(await complete(decide(search, context)));
  const advice = isBlocked(decision) ? [] : await complete(advise(decision.inputs));
  const report = reportOn(search, context.policy, decision, advice);
  report.warnings.unshift(...refusedIntervals(decision.inputs.subject.tree, context.cluster.engine));
  if (hasFailed) report.warnings.push("A measurement failed, so this report goes without it.");
  return report;
}
