import type { Context } from "../search/context.ts";
import type { JsonObject } from "../search/json.ts";
import { orAbsent, requiresField, type Search } from "../search/search.ts";
import { mayHaveLowerTimeBound } from "../search/time-bound.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../search/units.ts";
import type { Narrowing } from "./change.ts";
import { constrain, whyUnwrappable } from "./constrain.ts";
import { constraintOf, reachesAll, reachesOf } from "./reach.ts";

const UNITS = Object.entries({ d: DAY, h: HOUR, m: MINUTE });

/** A search with no lower time bound reads every index that was ever kept. */
export function lookback(search: Search, { policy }: Context): Narrowing {
  if (!policy.lookback || search.kind === "index-filter") return {};
  const reaches = reachesOf(policy, ({ lookback: rule }) =>
    rule && !mayHaveLowerTimeBound(search, rule.field) ? { field: rule.field, period: periodOf(rule.max) } : undefined,
  );
  if (reaches.length === 0) return {};
  const obstacle = whyUnwrappable(search);
  if (obstacle) return { warnings: [`the lookback was not applied: ${obstacle}`] };

  const constraint = constraintOf(search, reaches, "filter", ({ field, period }): JsonObject => {
    const range = { range: { [field]: { gte: `now-${period}` } } };
    // A bare range lets the engine skip shards, but drops documents whose time is missing or hidden from the caller.
    return requiresField(search, field) ? range : orAbsent(range, field);
  });
  const rewrite = constrain(search, constraint);
  const limits = new Set(reaches.map(({ rule }) => `${rule.field} to the last ${rule.period}`));
  const description = `limited ${[...limits].join(" and ")}${reaches.every(reachesAll) ? "" : " in some indices"}`;
  return rewrite ? { change: { ...rewrite, rule: "lookback", description } } : {};
}

function periodOf(max: number): string {
  const [unit, size] = UNITS.find(([, ms]) => max % ms === 0) ?? ["s", SECOND];
  return `${Math.ceil(max / size)}${unit}`;
}
