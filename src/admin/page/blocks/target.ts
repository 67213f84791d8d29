import { printable } from "../../../explain/printable.ts";
import type { Now, UsageRow } from "../../../oversight/views.ts";
import { sumOf } from "../../../search/lists.ts";
import type { Target } from "../api.ts";
import { unique } from "../words.ts";

/** A shape's row of usage names no more users than this. */
const NAMED_USERS = 10;

export function describeTarget({ user, team, fingerprint }: Target): string {
  const whom = user ? `user ${user}` : team && `team ${team}`;
  return printable(fingerprint ? `shape ${fingerprint} of ${whom || "every user"}` : (whom ?? ""));
}

export interface Reach {
  /** These sent such a search in the last hour, or have one now. */
  users: string[];
  mayBeMore: boolean;
  running: number;
  waiting: number;
  summary: string | undefined;
}

/** `rows` are the last hour's, by fingerprint if the target has one, and otherwise by user. */
export function reachOf({ user, team, fingerprint }: Target, rows: UsageRow[], now: Now | undefined): Reach {
  const isHit = (caller: { user: string; team?: string }): boolean =>
    (user === undefined || caller.user === user) && (team === undefined || caller.team === team);
  const named = rows.filter(({ isOther }) => !isOther);
  const hasRest = user === undefined && named.length < rows.length;
  if (fingerprint === undefined) {
    const live = now?.users.filter(isHit) ?? [];
    const past = named.map(({ name, team }) => ({ user: name, team })).filter(isHit);
    return {
      users: unique([...live, ...past].map((caller) => caller.user)),
      mayBeMore: hasRest,
      running: sumOf(live, ({ running }) => running),
      waiting: sumOf(live, ({ waiting }) => waiting),
      summary: undefined,
    };
  }
  const row = named.find(({ name }) => name === fingerprint);
  const live = now?.searches.filter((search) => search.fingerprint === fingerprint && isHit(search)) ?? [];
  const past = row?.users?.filter((name) => isHit({ user: name })) ?? [];
  const waiting = live.filter(({ state }) => state === "waiting").length;
  return {
    users: unique([...live.map((search) => search.user), ...past]),
    mayBeMore: row ? past.length >= NAMED_USERS : hasRest,
    running: live.length - waiting,
    waiting,
    summary: live[0]?.summary ?? row?.summary,
  };
}
