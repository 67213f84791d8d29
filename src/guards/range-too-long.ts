import { GuardError } from "../search/errors.ts";
import type { Policy } from "../search/policy.ts";
import type { Search } from "../search/search.ts";
import { lacksSource } from "../search/statements.ts";
import { globsOverlap, readTargets } from "../search/targets.ts";
import { timeRead } from "../search/time-read.ts";
import { formatDuration, SECOND } from "../search/units.ts";
import { policyAllows, type Rule, type Subject } from "./rule.ts";

type Range = NonNullable<Policy["range"]>;

export const rangeTooLong: Rule = {
  stage: "request",
  isBroken(subject) {
    const [{ range }, { search }] = [subject.policy, subject.narrowed];
    if (!range || search.kind === "index-filter") return false;
    const length = lengthRead(subject, range);
    return length > range.max && !(length === Infinity && mayBeTimeless(search));
  },
  reject(subject) {
    const range = subject.policy.range as Range;
    const [{ field, max }, length] = [range, toSeconds(lengthRead(subject, range), range.max)];
    const limit = formatDuration(max);
    // `now-7d/d` is a little more than 7d, which would be shown as 7d too.
    const read =
      formatDuration(length) === limit ? `${formatDuration(length - max)} more than ${limit}` : formatDuration(length);
    const [excess, advice] =
      length === Infinity
        ? [`has no lower bound on ${field}`, `Add a range on ${field}, as in "gte": "now-${limit}".`]
        : [`reads ${read} of ${field}`, "Shorten the range, or search it in parts."];
    const allowed = `${policyAllows(subject.policy)} ${limit} (range.max)`;
    return new GuardError("range-too-long", `The search ${excess}; ${allowed}. ${advice}`);
  },
};

/** With `gte` and `lt`, seven days are a millisecond short, and would be shown as 6d. */
const toSeconds = (length: number, max: number): number =>
  length - max > SECOND ? Math.round(length / SECOND) * SECOND : length;

function lengthRead({ narrowed: { search, changes }, policy, now }: Subject, { field }: Range): number {
  const reach = changes.some(({ rule }) => rule === "lookback") ? longestLookback(policy, field) : Infinity;
  return timeRead(search, field, now, now - reach);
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
