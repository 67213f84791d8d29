import { type Claimant, type Headers, userOf } from "../config/caller.ts";
import { kindOf } from "../config/dashboards.ts";

const tellsKind = (headers: Headers): boolean => kindOf(headers, new Map()) !== "program";

/** The caller is the one in the paste, except where `given` names another user, kind of caller, or header. */
export function callerOf(pasted: Headers, given: Claimant): Claimant {
  const isOverruled = (name: string): boolean =>
    name === "authorization"
      ? Boolean(given.identity?.name)
      : tellsKind(given.headers) && tellsKind({ [name]: pasted[name] });
  const kept = Object.entries(pasted).filter(([name]) => !isOverruled(name));
  const headers = { ...Object.fromEntries(kept), ...given.headers };
  const name = given.identity?.name || userOf(headers);
  return { headers, identity: name ? { roles: [], ...given.identity, name } : given.identity };
}
