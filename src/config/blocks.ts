import type { Block } from "../search/policy.ts";
import { type Claimant, namesOf } from "./caller.ts";
import type { Config, Team } from "./schema.ts";
import { teamOf } from "./teams.ts";

export const isOnCaller = ({ user, team }: Block): boolean => user !== undefined || team !== undefined;

/** A caller without a name goes by its `address`, and a user in no team is a team of one. */
export function namesCaller(block: Block, teams: readonly Team[], caller: Claimant, address?: string): boolean {
  const known = namesOf(caller);
  const names = known.length > 0 ? known : [address];
  const team = block.team === undefined ? undefined : teamOf(teams, caller);
  const isInTeam = block.team === undefined || (team ? team.name === block.team : names.includes(block.team));
  return isInTeam && (block.user === undefined || names.includes(block.user));
}

/** Gives the file's blocks that name this caller. Those on a fingerprint alone are part of every policy. */
export const blocksFor = ({ block, teams }: Config, caller: Claimant): Block[] =>
  block.filter((each) => isOnCaller(each) && namesCaller(each, teams, caller));
