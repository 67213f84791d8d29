import type { Cluster } from "../../search/context.ts";
import { type Engine, engineLabel } from "../../search/engine.ts";
import { formatBytes, formatCount } from "../../search/units.ts";

/** What the guard may have to do without, and what that costs. The keys are a metric's label values. */
const COSTS = {
  engine: "The engine is unknown: buckets may be counted too low, and tiers are not excluded on OpenSearch.",
  max_buckets: "search.max_buckets is unknown: a budget of auto is the engine's default, whatever the cluster's limit.",
  breaker:
    "Node statistics are unknown: a memory budget of auto is 2gb, whatever the nodes' heap, no search is held to that heap, and heavy searches wait only once they have slowed others.",
  indices:
    "Indices are not listed: an alias can dodge a policy on index, upstream.tiers excludes nothing, and shards have to be measured.",
  templates: "For callers who may not render them, templates pass unjudged.",
};

export type Fact = keyof typeof COSTS;

export const FACTS = Object.keys(COSTS) as Fact[];

/** A fact that the cluster did not tell when it was last asked. */
export interface Gap {
  fact: Fact;
  cause: string;
}

export interface Problem {
  cause: string;
  costs: string[];
}

/** What the guard can see of the cluster. Whatever is not known is left out. */
export interface ClusterStatus {
  engine: string;
  /** What is special about a managed service. */
  service?: string;
  maxBuckets?: number;
  requestBreakerBytes?: number;
  indices?: number;
  /** The number of indices in each tier that has any. */
  tiers?: Record<string, number>;
  problems: Problem[];
}

/** One for each cause, so that a wrong password is named once. A fact that was told earlier is kept, which costs less. */
export function problemsOf(gaps: readonly Gap[], { engine, maxBuckets, requestBreakerBytes }: Cluster): Problem[] {
  const isKept: Partial<Record<Fact, boolean>> = {
    engine: engine.name !== "unknown",
    max_buckets: maxBuckets !== undefined,
    breaker: requestBreakerBytes !== undefined,
  };
  const costs = new Map<string, Set<string>>();
  for (const { fact, cause } of gaps) {
    const cost = isKept[fact] ? "A change of the cluster's version or limits goes unseen." : COSTS[fact];
    costs.set(cause, (costs.get(cause) ?? new Set<string>()).add(cost));
  }
  return [...costs].map(([cause, each]) => ({ cause, costs: [...each] }));
}

function serviceOf({ isServerless, hidesVersion }: Engine): string | undefined {
  if (isServerless) return "Elastic Serverless. Buckets are counted, capped and split, with no parameter about shards.";
  return hidesVersion
    ? "OpenSearch in compatibility mode. Its release is told from its Lucene; set upstream.engine if it is a later one. Signed requests are never edited."
    : undefined;
}

export function statusOf(cluster: Cluster, gaps: readonly Gap[]): ClusterStatus {
  const { engine, maxBuckets, requestBreakerBytes, catalog } = cluster;
  const indices = catalog?.resolve(["*"], true).indices;
  const tiers = new Map<string, number>();
  for (const tier of indices?.flatMap((index) => index.tiers) ?? []) tiers.set(tier, (tiers.get(tier) ?? 0) + 1);
  return {
    engine: engineLabel(engine),
    service: serviceOf(engine),
    maxBuckets,
    requestBreakerBytes,
    indices: indices?.length,
    tiers: indices && Object.fromEntries([...tiers].sort()),
    problems: problemsOf(gaps, cluster),
  };
}

/** For `check` and the admin page. */
export function rowsOf({
  engine,
  service,
  maxBuckets,
  requestBreakerBytes,
  indices,
  tiers,
}: ClusterStatus): [label: string, string][] {
  const inTiers = Object.entries(tiers ?? {}).map(([tier, count]) => `${tier} (${formatCount(count)})`);
  return [
    ["Engine", engine],
    ...(service ? [["Service", service] as [string, string]] : []),
    ["Bucket limit", maxBuckets === undefined ? "unknown" : formatCount(maxBuckets)],
    ["Request breaker", requestBreakerBytes === undefined ? "unknown" : formatBytes(requestBreakerBytes)],
    ["Indices", indices === undefined ? "not listed" : formatCount(indices)],
    ["Tiers", tiers ? inTiers.join(", ") || "none" : "not listed"],
  ];
}
