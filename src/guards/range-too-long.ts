import type { Narrowed } from "../rewriters/narrow.ts";
import type { Context } from "../search/context.ts";
import { GuardError } from "../search/errors.ts";
import type { Policy } from "../search/policy.ts";
import type { Search } from "../search/search.ts";
import { lacksSource } from "../search/statements.ts";
import { globsOverlap, readTargets } from "../search/targets.ts";
import { timeRead } from "../search/time-read.ts";
import { formatDuration } from "../search/units.ts";
import { policyAllows } from "./rule.ts";

export function rangeTooLong({ search, changes }: Narrowed, { policy, now }: Context): GuardError | undefined {
  if (!policy.range || search.kind === "index-filter") return undefined;
  const { field, max } = policy.range;
  const reach = changes.some(({ rule }) => rule === "lookback") ? longestLookback(policy, field) : Infinity;
  const length = timeRead(search, field, now, now - reach);
  if (length <= max || (length === Infinity && mayBeTimeless(search))) return undefined;

  const limit = formatDuration(max);
  // `now-7d/d` is a little more than 7d, which would be shown as 7d too.
  const read =
    formatDuration(length) === limit ? `${formatDuration(length - max)} more than ${limit}` : formatDuration(length);
  const [excess, advice] =
    length === Infinity
      ? [`has no lower bound on ${field}`, `Add a range on ${field}, as in "gte": "now-${limit}".`]
      : [`reads ${read} of ${field}`, "Shorten the range, or search it in parts."];
  return new GuardError(
    "range-too-long",
    `The search ${excess}; ${policyAllows(policy)} ${limit} (range.max). ${advice}`,
  );
}

/** The clause of a lookback lets other documents through, such as those with no time, so it is no plain range. */
function longestLookback(policy: Policy, field: string): number {
  const owners = policy.shares?.filter(({ isRead }) => isRead) ?? [policy];
  return Math.max(...owners.map(({ lookback }) => (lookback?.field === field ? lookback.max : Infinity)));
}

/** Kibana keeps its own state in dot-indices, and pages through it on points in time, which name no index. */
function mayBeTimeless(search: Search): boolean {
  if (search.body.pit !== undefined || lacksSource(search)) return true;
  return readTargets(search.targets).every(
    ({ pattern, excluded }) => excluded || (pattern.startsWith(".") && !globsOverlap(pattern, ".ds-*")),
  );
}
