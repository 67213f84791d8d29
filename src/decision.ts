import type { NodeEstimate } from "./estimate/breakdown.ts";
import type { Estimate } from "./estimate/estimate.ts";
import type { Change } from "./rewriters/change.ts";
import type { GuardError } from "./search/errors.ts";
import type { Search } from "./search/search.ts";

interface Verdict {
  /** Of the search as the caller sent it, once tiers and lookback have narrowed it. */
  estimate: Estimate;
  changes: Change[];
  /** What the caller should know although it is no change, such as a tier that no filter can exclude. */
  warnings: string[];
  unknownTypes: ReadonlySet<string>;
  breakdown(): NodeEstimate[];
  /** The names down to the aggregation that puts the search over a limit. Empty where it fits. */
  culprit(): string[];
}

export type Decision =
  /** `search` is the very object that was judged. */
  | (Verdict & { action: "pass"; search: Search })
  | (Verdict & { action: "rewrite"; search: Search; after: Estimate })
  | (Verdict & { action: "reject"; error: GuardError });
