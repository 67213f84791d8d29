import type { Policy } from "../search/policy.ts";
import { anyGlobMatcher, readTargets } from "../search/targets.ts";
import { DEFAULT_POLICY } from "./resolve.ts";
import { union } from "./strictest.ts";

export const STACK_MONITORING = "stack-monitoring";

const STREAMS = [".monitoring-*", "metrics-*.stack_monitoring.*"];
const isMonitoringIndex = anyGlobMatcher([...STREAMS, ...STREAMS.map((stream) => `.ds-${stream}`)]);

export function readsOnlyMonitoring(targets: readonly string[]): boolean {
  const included = readTargets(targets).filter(({ excluded }) => !excluded);
  return included.length > 0 && included.every(({ pattern }) => isMonitoringIndex(pattern));
}

/** The built-in policy only adds to the one that already applies. */
export const withStackMonitoring = (policy: Policy): Policy => ({
  ...policy,
  name: policy.name === DEFAULT_POLICY ? STACK_MONITORING : policy.name,
  tiers: { ...policy.tiers, whenUnbounded: union(policy.tiers.whenUnbounded, ["data_frozen"]) },
});
