import { groupsOf } from "../search/lists.ts";
import { PRIORITIES } from "../search/policy.ts";
import { SECOND } from "../search/units.ts";
import type { Ticket } from "./ticket.ts";

/** After this long, something starts although the rules would hold it back, so that nobody starves. */
export const LONG_WAIT = 15 * SECOND;

const LEVELS = ["team", "user", "viewer"] as const;

/** What a team, a user or a viewer has had of the cluster. */
export interface Use {
  /** This is its recent thread time, with what its running searches are expected to take. */
  threadMs: number;
  lastStartAt: number;
}

/**
 * Gives the order in which waiting searches are offered the room: by priority, then least use over weight, then age.
 * Each search adds its own expected use for those behind it, so teams take turns, and so do the users of a team and
 * the viewers of a user. A team that has started nothing for a long wait gets the highest priority for one search.
 */
export function inOrder<Waiter extends { ticket: Ticket }>(
  waiting: readonly Waiter[],
  useOf: (account: string) => Use,
  now: number,
): Waiter[] {
  function arranged(waiters: readonly Waiter[], depth: number): Waiter[] {
    const level = LEVELS[depth];
    if (!level || waiters.length === 1) return waiters.toSorted((a, b) => a.ticket.arrivedAt - b.ticket.arrivedAt);
    const scored = [...groupsOf(waiters, ({ ticket }) => ticket.owner[level])].flatMap(([account, group]) => {
      let { threadMs, lastStartAt } = useOf(account);
      return arranged(group, depth + 1).map((waiter, position) => {
        const { owner, full, expectedMs, waitingSince } = waiter.ticket;
        const isStarving = position === 0 && now - Math.max(lastStartAt, waitingSince) >= LONG_WAIT;
        const rank = level !== "team" || isStarving ? 0 : PRIORITIES.indexOf(owner.priority);
        const use = threadMs / (level === "team" ? owner.weight : 1);
        threadMs += full.threads * Math.max(1, expectedMs);
        return { waiter, rank, use };
      });
    });
    scored.sort((a, b) => a.rank - b.rank || a.use - b.use || a.waiter.ticket.arrivedAt - b.waiter.ticket.arrivedAt);
    return scored.map(({ waiter }) => waiter);
  }
  return arranged(waiting, 0);
}
