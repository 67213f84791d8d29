import { GuardError } from "../search/errors.ts";
import { fingerprint } from "../search/fingerprint.ts";
import type { Block } from "../search/policy.ts";
import type { Rule, Subject } from "./rule.ts";

export const blocked: Rule = {
  stage: "request",
  isBroken: (subject) => blockOf(subject) !== undefined,
  reject: (subject) => blockedError(blockOf(subject) as Block),
};

export function blockedError({ user, team, fingerprint, reason, until }: Block): GuardError {
  const conditions = [
    user && `of the user ${user}`,
    team && `of the team ${team}`,
    fingerprint && `with the fingerprint ${fingerprint}`,
  ];
  const end = until === undefined ? "" : ` until ${new Date(until).toISOString().replace(/\.\d+/, "")}`;
  return new GuardError("blocked", `Searches ${conditions.filter(Boolean).join(" ")} are blocked${end}: ${reason}`);
}

/** Goes by the search before any rewrite, as that is the one whose fingerprint the log gives. */
function blockOf({ sent, policy, now }: Subject): Block | undefined {
  const inForce = policy.block?.filter(({ until = Infinity }) => now < until);
  // `_field_caps` mostly has no body, and would share the fingerprint of every search that has none.
  if (!inForce?.length || sent.kind === "index-filter") return undefined;
  const own = fingerprint(sent.body, sent.kind);
  return inForce.find((block) => (block.fingerprint ?? own) === own);
}
