export const TIERS = ["data_content", "data_hot", "data_warm", "data_cold", "data_frozen"] as const;

export const PRIORITIES = ["high", "normal", "low"] as const;

/** From the mildest to the gravest, as in `x-bucketguard-action`. */
export const ACTIONS = ["pass", "would-rewrite", "would-reject", "rewrite", "reject"] as const;

/** A decision's action once the policy's mode is applied. */
export type Action = (typeof ACTIONS)[number];

/** Of what a node can hold. Below the first, a search's bytes are not admitted, and below the second it is not split. */
export const [SHARE_WORTH_COUNTING, SHARE_WORTH_SPLITTING] = [1 / 8, 1 / 4];

/** A cap and a piece of advice aim this far below that bound, as the prediction is no exact one. */
export const SHARE_FOR_SMALLER = 1 / 2;

/** A `panel` is one of Kibana or OpenSearch Dashboards. Kibana's other apps read their replies as programs do. */
export type CallerKind = "program" | "kibana-app" | "panel" | "grafana" | "alert";

/** A person who never saw the search's JSON reads the errors. */
export const hasViewer = ({ caller }: Pick<Policy, "caller">): boolean =>
  caller !== "program" && caller !== "kibana-app";

/** The rules for one search, with every `auto` resolved. Durations are in milliseconds. */
export interface Policy {
  name: string;
  mode: "enforce" | "observe" | "off";
  caller: CallerKind;
  buckets: {
    max: number;
    maxPerShard: number;
    onExcess: "split" | "cap" | "reject";
    /** How the caller learns of a cap: by a `Warning`, by a shard failure too, or not at all, which rules a cap out. */
    capShowsAs: "warning" | "failure" | "nothing";
    splitUpTo: number;
    widenIntervals: boolean;
    shrinkPages: boolean;
  };
  sizes: { maxSize: number | null; maxShardSize: number | null; fitToData: boolean };
  memory: {
    /** Of sketches on one shard. */
    max: number;
    /** Of heap on one node. `Infinity` where the cluster does not tell its own. */
    onNode: number;
    /** From which pieces spare the node. */
    large: number;
  };
  time: { max: number } | null;
  /** The tiers to exclude from every search, and from those with no lower time bound. */
  tiers: { always: readonly string[]; whenUnbounded: readonly string[] };
  lookback: { field: string; max: number } | null;
  range: { field: string; max: number } | null;
  hits: { max: number } | null;
  /** These are the file's blocks on a fingerprint alone. The list is absent where it would be empty. */
  block?: readonly Block[];
  /**
   * Set where the search's indices may be narrowed differently. `tiers` and `lookback` then only sum these up.
   * An index belongs to the first share that names it, else to the last.
   */
  shares?: readonly Share[];
  measure: { enabled: boolean; timeout: number; ttl: number; onFailure: "try" | "bound" | "pass" };
  onUnreadable: "reject" | "pass";
}

/** Every condition that it has must hold. */
export interface Block {
  user?: string | undefined;
  team?: string | undefined;
  fingerprint?: string | undefined;
  reason: string;
  until?: number | undefined;
}

/** How one policy narrows its own indices, in a search that also reads others. */
export interface Share extends Pick<Policy, "tiers" | "lookback"> {
  /** As a query on `_index` takes them. */
  patterns: readonly string[];
  /** False where it has only indices that may be too new for the list. */
  isRead: boolean;
}

export const narrows = ({ tiers, lookback }: Policy): boolean =>
  tiers.always.length > 0 || tiers.whenUnbounded.length > 0 || lookback !== null;

/** Whether any rule holds for a count or a statement, which have no aggregations. */
export const judgesQueries = (policy: Policy): boolean =>
  narrows(policy) || policy.range !== null || policy.time !== null || policy.block !== undefined;
