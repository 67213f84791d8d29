import type { Context } from "../search/context.ts";
import { toInteger } from "../search/numbers.ts";
import type { Search } from "../search/search.ts";
import type { Change, Narrowing } from "./change.ts";

const NEEDS_SORT = ["search_after", "collapse", "rescore"];

/** With no hits to order, a sort still makes each shard open the field. */
export function dropSort(search: Search, _: Context, earlier: readonly Change[]): Narrowing {
  const { kind, body, params } = search;
  if (kind !== "search") return {};
  if (body.sort === undefined || toInteger(params.get("size") ?? body.size) !== 0) return {};
  const excludesTiers = earlier.some(({ rule, isPrecaution }) => rule === "exclude-tiers" && !isPrecaution);
  if (NEEDS_SORT.some((key) => body[key] !== undefined) || !excludesTiers) return {};
  return {
    change: { edits: [{ path: ["sort"], remove: true }], rule: "drop-sort", description: "dropped a sort of no hits" },
  };
}
