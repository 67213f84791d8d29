import { countMemory } from "../estimate/count/count.ts";
import { TOP } from "../estimate/count/parents.ts";
import { describePath } from "../estimate/tree/tree.ts";
import { GuardError } from "../search/errors.ts";
import { formatBytes } from "../search/units.ts";
import { policyAllows, type Rule } from "./rule.ts";

/** Sketches fill a breaker that every search on the node shares. */
export const tooMuchMemory: Rule = {
  stage: "budget",
  isBroken: ({ estimate, policy }) => estimate.memory > policy.memory.max,
  weigh: ({ roots }, counting, tally) => countMemory(roots, TOP, counting, tally),
  reject({ estimate: { memory }, policy }, culprit) {
    const amount = memory === Infinity ? "any amount" : formatBytes(memory);
    const excess = `${describePath(culprit)} could hold ${amount} of sketches on a shard`;
    const allowed = `${policyAllows(policy)} ${formatBytes(policy.memory.max)} (memory.max)`;
    return new GuardError(
      "too-much-memory",
      `${excess}; ${allowed}. Lower its precision, or do not order buckets by it.`,
    );
  },
};
