import type { Context } from "../search/context.ts";
import { toInteger } from "../search/numbers.ts";
import type { Search } from "../search/search.ts";
import type { Narrowing } from "./change.ts";
import { excludedTiers } from "./exclude-tiers.ts";

const NEEDS_SORT = ["search_after", "collapse", "rescore"];

/** With no hits to order, a sort still makes each shard open the field. */
export function dropSort(search: Search, context: Context): Narrowing {
  const { body, params } = search;
  if (body.sort === undefined || toInteger(params.get("size") ?? body.size) !== 0) return {};
  if (NEEDS_SORT.some((key) => body[key] !== undefined) || excludedTiers(search, context).length === 0) return {};
  return {
    change: { edits: [{ path: ["sort"], remove: true }], rule: "drop-sort", description: "dropped a sort of no hits" },
  };
}
