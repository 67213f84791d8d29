import { type Context, mayEdit } from "../search/context.ts";
import type { JsonObject } from "../search/json.ts";
import { narrows } from "../search/policy.ts";
import { rewriteSearch, type Search } from "../search/search.ts";
import { lacksSource, readsNoIndex } from "../search/statements.ts";
import type { Change } from "./change.ts";
import { dropSort } from "./drop-sort.ts";
import { excludeTiers } from "./exclude-tiers.ts";
import { lookback } from "./lookback.ts";

// The lookback goes last: the bound that it adds would turn off tiers that are excluded only without one.
const NARROWERS = [excludeTiers, dropSort, lookback];

export const NOT_NARROWED = "no tiers or lookback were applied: the statement could not be read";

export interface Narrowed {
  search: Search;
  changes: Change[];
  warnings: string[];
  tierFilters: JsonObject[];
}

/** Applies the rewrites that change which documents a search reads. */
export function narrow(sent: Search, context: Context): Narrowed {
  const narrowed: Narrowed = { search: sent, changes: [], warnings: [], tierFilters: [] };
  if (!narrows(context.policy) || !mayEdit(context)) return narrowed;
  if (lacksSource(sent)) {
    // The policy is then that of every index, and may not be this statement's.
    return { ...narrowed, warnings: readsNoIndex(sent) ? [] : [NOT_NARROWED] };
  }
  for (const narrower of NARROWERS) {
    const { change, warnings, tierFilter } = narrower(narrowed.search, context, narrowed.changes);
    if (warnings) narrowed.warnings.push(...warnings);
    if (tierFilter) narrowed.tierFilters.push(tierFilter);
    if (!change) continue;
    narrowed.search = rewriteSearch(narrowed.search, change);
    const { rule, description, isPrecaution } = change;
    narrowed.changes.push({ rule, description, ...(isPrecaution && { isPrecaution }) });
  }
  return narrowed;
}
