import type { SendProbes } from "../cluster/probes/prober.ts";
import { Refusal } from "../cluster/probes/refusal.ts";
import { policyFor } from "../config/policies.ts";
import type { Config } from "../config/schema.ts";
import { decide, worstCaseOf } from "../decide/decide.ts";
import type { Decision } from "../decide/decision.ts";
import { type Probing, unanswered } from "../measure/probe.ts";
import type { Cluster, Context } from "../search/context.ts";
import { engineLabel } from "../search/engine.ts";
import type { Search } from "../search/search.ts";
import { type Recorded, unreadable } from "./entry.ts";
import { readLines } from "./lines.ts";
import { readRecording } from "./recording.ts";
import type { ReplayReport } from "./report.ts";
import { type Outcome, Tally } from "./tally.ts";

export interface ReplayOptions {
  config: Config;
  cluster: Cluster;
  measure?: SendProbes | undefined;
  /** Is told how many searches have been judged so far. */
  onProgress?: (searches: number) => void;
}

type Judged = Omit<Outcome, "policy">;

/** Judges recorded searches one at a time, as `enforce` would. Fails with a `Refusal` of the credentials. */
export async function replay(input: AsyncIterable<Buffer>, options: ReplayOptions): Promise<ReplayReport> {
  const tally = new Tally();
  let searches = 0;
  for await (const entry of readRecording(readLines(input))) {
    if ("reason" in entry) {
      tally.addUnreadable(entry);
      continue;
    }
    try {
      tally.add(entry, await judge(entry, options));
      searches += entry.times;
    } catch (error) {
      tally.addUnreadable(unreadable(entry.line, error));
    }
    options.onProgress?.(searches);
  }
  return tally.report(engineLabel(options.cluster.engine));
}

async function judge({ search, headers, sentAt }: Recorded, options: ReplayOptions): Promise<Outcome> {
  const { config, cluster, measure } = options;
  const policy = policyFor(config, { targets: search.targets, params: search.params, headers }, cluster);
  if (policy.mode === "off") return { policy: policy.name, decision: undefined, isUnmeasured: false };
  const worstCase = judgeUnmeasured(search, { policy, cluster, now: sentAt ?? Date.now() });
  if (!measure || !worstCase.isUnmeasured) return { policy: policy.name, ...worstCase };
  try {
    // The cluster reads the `now` of a probe by its own clock, so the estimate must too.
    return { policy: policy.name, ...(await judgeMeasured(search, { policy, cluster, now: Date.now() }, measure)) };
  } catch (error) {
    // An index may have been deleted since the recording.
    if (error instanceof Refusal && error.status !== 401) return { policy: policy.name, ...worstCase };
    throw error;
  }
}

function judgeUnmeasured(search: Search, context: Context): Judged {
  const steps = decide(search, context);
  const first = steps.next();
  return { decision: worstCaseOf(unanswered(steps, first)), isUnmeasured: !first.done };
}

function judgeMeasured(search: Search, context: Context, measure: SendProbes): Promise<Judged> {
  function* watched(steps: Probing<Decision>): Probing<Judged> {
    let isUnmeasured = false;
    let step = steps.next();
    while (!step.done) {
      const readings = yield step.value;
      isUnmeasured ||= readings.includes(undefined);
      step = steps.next(readings);
    }
    return { decision: worstCaseOf(step.value), isUnmeasured };
  }
  return measure(watched(decide(search, context)), context.policy.measure);
}
