import { anyGlobMatcher } from "../search/targets.ts";
import { type Claimant, namesOf } from "./caller.ts";
import type { Team } from "./schema.ts";

const matchers = new WeakMap<Team, (names: readonly string[], roles: readonly string[]) => boolean>();

function matcherOf({ match }: Team): (names: readonly string[], roles: readonly string[]) => boolean {
  const [isUser, isRole] = [match.user && anyGlobMatcher(match.user), match.role && anyGlobMatcher(match.role)];
  return (names, roles) => (!isUser || names.some(isUser)) && (!isRole || roles.some(isRole));
}

/** A user belongs to the first team that matches. A name that nobody has vouched for belongs to none. */
export function teamOf(teams: readonly Team[], caller: Claimant): Team | undefined {
  const { identity } = caller;
  if (!identity || teams.length === 0) return undefined;
  const names = namesOf(caller);
  return teams.find((team) => {
    const matches = matchers.get(team) ?? matcherOf(team);
    matchers.set(team, matches);
    return matches(names, identity.roles);
  });
}

/** Names each user and role that an earlier team takes from a later one. */
export function shadowedIn(teams: readonly Team[]): string[] {
  return teams.flatMap((team) =>
    (["user", "role"] as const).flatMap((key) =>
      (team.match[key] ?? []).flatMap((name) => {
        const identity = key === "user" ? { name, roles: [] } : { name: "", roles: [name] };
        const first = teamOf(teams.slice(0, teams.indexOf(team)), { headers: {}, identity });
        return first ? `The ${key} ${name} of team ${team.name} belongs to ${first.name}, which comes first.` : [];
      }),
    ),
  );
}
