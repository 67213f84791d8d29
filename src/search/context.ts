import type { Catalog } from "./catalog.ts";
import type { Engine } from "./engine.ts";
import type { Policy } from "./policy.ts";

/** A node that holds data, with its search threads. */
export interface SearchNode {
  id: string;
  /** This is the hottest of its data roles. */
  tier: string;
  threads: number;
  /** These threads are kept for quick searches. */
  reserve: number;
}

/** What is known of the cluster. A part is undefined until the cluster has told it. */
export interface Cluster {
  engine: Engine;
  id?: string | undefined;
  /** `search.max_buckets`. */
  maxBuckets?: number | undefined;
  /** The smallest request circuit breaker of any node that holds data. */
  requestBreakerBytes?: number | undefined;
  searchNodes?: readonly SearchNode[] | undefined;
  catalog?: Catalog | undefined;
}

/** What cannot be done to this one search, whatever its policy. Each also rules out those before it. */
export type Restriction = "no-split" | "no-cap" | "no-edit";

/** Everything that a decision depends on, beside the search. */
export interface Context {
  policy: Policy;
  cluster: Cluster;
  now: number;
  restriction?: Restriction | undefined;
  /** In the same request. */
  searches?: number | undefined;
}

export const mayEdit = ({ restriction }: Context): boolean => restriction !== "no-edit";

export const mayCap = ({ policy, restriction }: Context): boolean =>
  policy.buckets.onExcess !== "reject" &&
  policy.buckets.capShowsAs !== "nothing" &&
  restriction !== "no-cap" &&
  restriction !== "no-edit";
