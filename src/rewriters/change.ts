import type { JsonObject } from "../search/json.ts";
import type { Rewrite } from "../search/search.ts";

/** The permanent names of the rewrites: see docs/reference/rules.md. */
export type RewriteId =
  "exclude-tiers" | "lookback" | "drop-sort" | "clamp-size" | "fit-to-data" | "cap-buckets" | "cap-memory" | "split";

export interface Change {
  rule: RewriteId;
  /** As in `per_host > per_minute: fixed_interval 1m -> 3h`. It holds a caller's names, and none of the values. */
  description: string;
  /** It leaves nothing out, as far as the guard can tell, so the caller gets no Warning. */
  isPrecaution?: true;
}

/** What a rewriter makes of the documents that a search reads. */
export interface Narrowing {
  change?: Change & Rewrite;
  warnings?: string[];
  /** A query that keeps excluded tiers out, for probes that drop the search's own query. */
  tierFilter?: JsonObject;
}
