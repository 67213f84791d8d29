import { times } from "../search/numbers.ts";
import type { Row } from "./measured.ts";

/**
 * The sum of `count` over the `parents` largest rows. Parents beyond those that were measured are taken to be
 * as large as the largest.
 */
export function sumOfLargest(rows: readonly Row[], parents: number, count: (row: Row) => number): number {
  const counted = rows.map((row) => ({ parents: row.parents, count: count(row) })).sort((a, b) => b.count - a.count);
  let [sum, left] = [0, parents];
  for (const row of counted) {
    const taken = Math.min(left, row.parents);
    sum += times(taken, row.count);
    left -= taken;
  }
  return sum + times(left, counted[0]?.count ?? 0);
}
