import { hash } from "node:crypto";
import type { Caller } from "../cluster/caller.ts";
import type { Team } from "../config/schema.ts";
import { teamOf } from "../config/teams.ts";
import type { Owner } from "./ticket.ts";

/** A user in no team is a team of one. */
export const teamOfOne = (user: string): string => `team of ${user}`;

/**
 * Says whose turn a caller's searches take. Until the cluster has named the caller, that is the credential itself, so
 * that a wrong password is charged to nobody. These keys reach the store, so whatever is secret is hashed with `secret`.
 */
export function ownerOf(caller: Caller, teams: readonly Team[], secret: string): Owner {
  const { identity, credential, address, viewerName, viewerToken } = caller;
  const unnamed = credential ? `credential ${hash("sha1", secret + credential, "base64")}` : `address ${address}`;
  const person = identity ? `user ${identity.name}` : unnamed;
  const team = teamOf(teams, caller);
  // One administrator often makes the API keys of all programs, so each key takes its own turns within that share.
  const user = identity?.apiKey ? `${person} key ${identity.apiKey}` : person;
  const viewer = viewerName ?? (viewerToken && secret + viewerToken);
  return {
    team: team ? `team ${team.name}` : teamOfOne(person),
    user,
    viewer: `${user} as ${viewer ? hash("sha1", viewer, "base64") : ""}`,
    weight: team?.weight ?? 1,
    priority: team?.priority ?? "normal",
    formerly: identity && !team ? unnamed : undefined,
  };
}
