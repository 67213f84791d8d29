import type { Count, Range } from "../../../explain/report.ts";
import { formatCount } from "../../../search/units.ts";

export const numberOf = (count: Count): number => (count === "unbounded" ? Infinity : count);

export function describeRange({ atLeast, atMost }: Range): string {
  const most = formatCount(numberOf(atMost));
  return atLeast === atMost || atMost === "unbounded" ? most : `≤ ${most}`;
}

/** A share of a budget, where 1 is all of it. */
export function describeShare(share: number): string {
  if (share === Infinity) return "∞";
  if (share >= 1000) return "> 999×";
  if (share >= 2) return `${share.toFixed(share < 10 ? 1 : 0)}×`;
  if (share > 0 && share < 0.01) return "< 1%";
  // Never rounded to 100% from either side.
  return `${share > 1 ? Math.ceil(share * 100) : Math.floor(share * 100)}%`;
}
