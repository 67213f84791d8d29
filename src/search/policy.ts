/** The rules for one search, with every `auto` resolved. Durations are in milliseconds. */
export interface Policy {
  name: string;
  mode: "enforce" | "observe" | "off";
  buckets: {
    max: number;
    maxPerShard: number;
    onExcess: "cap" | "reject";
    widenIntervals: boolean;
    shrinkPages: boolean;
  };
  sizes: { maxSize: number | null; maxShardSize: number | null; fitToData: boolean };
  memory: { max: number };
  /** The tiers to exclude from every search, and from those with no lower time bound. */
  tiers: { always: readonly string[]; whenUnbounded: readonly string[] };
  lookback: { field: string; max: number } | null;
  measure: { enabled: boolean; timeout: number; ttl: number; onFailure: "bound" | "pass" };
  onUnreadable: "reject" | "pass";
}
