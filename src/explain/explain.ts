import type { Headers } from "../config/caller.ts";
import { parseConfig } from "../config/load.ts";
import { policyFor } from "../config/policies.ts";
import type { Config } from "../config/schema.ts";
import { decide } from "../decide.ts";
import type { ClusterFacts } from "../search/context.ts";
import { engineLabel, parseEngine, UNKNOWN_ENGINE } from "../search/engine.ts";
import { ACTIONS, type Report, reportOn } from "./report.ts";
import { readSearches } from "./request.ts";

export interface ExplainOptions {
  /** Comma-separated, as in a path. It replaces the index of a pasted request. */
  index?: string | undefined;
  config?: Config | undefined;
  /** Without it, all that is known of the cluster is `upstream.engine`. */
  cluster?: ClusterFacts | undefined;
  /** The caller's, for policies that match on a user or a header. */
  headers?: Headers | undefined;
  now?: number | undefined;
}

/**
 * Says what the guard would do with a search: a body, or a request as Kibana's console takes it.
 * Fails with a `GuardError` where the input cannot be read.
 */
export async function explain(request: string | object, options: ExplainOptions = {}): Promise<Report> {
  const { index, config = parseConfig({}), headers = {}, now = Date.now() } = options;
  const cluster = options.cluster ?? { engine: parseEngine(config.upstream.engine) ?? UNKNOWN_ENGINE };
  const input = typeof request === "string" ? request : JSON.stringify(request, null, 2);

  const searches = readSearches(input, index).map((search) => {
    const policy = policyFor(config, { targets: search.targets, params: search.params, headers }, cluster);
    return reportOn(search, policy, decide(search, { policy, cluster, now }));
  });
  const action = ACTIONS.findLast((grave) => searches.some((search) => search.action === grave)) ?? "pass";
  return { action, engine: engineLabel(cluster.engine), searches };
}
