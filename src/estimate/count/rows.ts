import { times } from "../../search/numbers.ts";
import type { Row } from "../facts.ts";

/** The sum of `count` over the `parents` largest rows. `rest` says how large those are that were not measured. */
export function sumOfLargest(
  rows: readonly Row[],
  parents: number,
  rest: "largest" | "average",
  count: (row: Row) => number,
): number {
  const counted = rows.map((row) => ({ parents: row.parents, count: count(row) })).sort((a, b) => b.count - a.count);
  let [sum, measured] = [0, 0];
  for (const row of counted) {
    const taken = Math.min(parents - measured, row.parents);
    sum += times(taken, row.count);
    measured += taken;
  }
  const each = rest === "largest" || measured === 0 ? (counted[0]?.count ?? 0) : sum / measured;
  return sum + Math.ceil(times(parents - measured, each));
}
