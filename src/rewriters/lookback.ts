import type { Context } from "../search/context.ts";
import { hasLowerTimeBound, type Search } from "../search/search.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../search/units.ts";
import type { Narrowing } from "./change.ts";
import { constrain } from "./constrain.ts";

const UNITS = Object.entries({ d: DAY, h: HOUR, m: MINUTE });

/** A search with no lower time bound reads every index that was ever kept. */
export function lookback(search: Search, { policy }: Context): Narrowing {
  if (!policy.lookback || search.kind === "index-filter") return {};
  const { field, max } = policy.lookback;
  if (hasLowerTimeBound(search, field)) return {};
  const [unit, size] = UNITS.find(([, ms]) => max % ms === 0) ?? ["s", SECOND];
  const period = `${Math.ceil(max / size)}${unit}`;
  const rewrite = constrain(search, { occur: "filter", query: { range: { [field]: { gte: `now-${period}` } } } });
  return rewrite
    ? { change: { ...rewrite, rule: "lookback", description: `limited ${field} to the last ${period}` } }
    : {};
}
