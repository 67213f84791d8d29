import type { Caller } from "../cluster/caller.ts";
import type { Team } from "../config/schema.ts";
import { teamOf } from "../config/teams.ts";
import { callerText } from "../telemetry/caller-text.ts";
import { nameOf } from "../telemetry/decision-record.ts";
import type { CallerNames } from "./views.ts";

/** It holds nothing of the request but its headers, so it can be kept until the cluster has named the caller. */
export type Sender = Pick<Caller, "headers" | "address" | "known" | "viewerName">;

export function namesOfSender(sender: Sender, teams: readonly Team[]): CallerNames & { configuredTeam?: string } {
  const caller = { headers: sender.headers, address: sender.address, identity: sender.known?.identity };
  const { user: name, address, panel } = nameOf(caller);
  const [user, configuredTeam] = [name ?? address ?? "unknown", teamOf(teams, caller)?.name];
  const viewer = sender.viewerName === user ? undefined : sender.viewerName && callerText(sender.viewerName);
  return { user, team: configuredTeam ?? user, configuredTeam, address, viewer, panel };
}
