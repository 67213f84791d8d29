import type { Estimate } from "./estimate/estimate.ts";
import type { GuardError } from "./search/errors.ts";
import type { Search } from "./search/search.ts";

/** The permanent names of the rewrites: see docs/rules.md. */
export type RewriteId =
  "exclude-tiers" | "lookback" | "drop-sort" | "clamp-size" | "fit-to-data" | "cap-buckets" | "cap-memory";

export interface Change {
  rule: RewriteId;
  /** As in `per_host > per_minute: fixed_interval 1m -> 3h`. It holds a caller's names, and none of the values. */
  description: string;
}

interface Verdict {
  /** Of the search as the caller sent it, once tiers and lookback have narrowed it. */
  estimate: Estimate;
  changes: Change[];
  /** What the caller should know although it is no change, such as a tier that no filter can exclude. */
  warnings: string[];
}

export type Decision =
  /** `search` is the very object that was judged. */
  | (Verdict & { action: "pass"; search: Search })
  | (Verdict & { action: "rewrite"; search: Search; after: Estimate })
  | (Verdict & { action: "reject"; error: GuardError });
