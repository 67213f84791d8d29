import type { Context } from "../search/context.ts";
import { GuardError } from "../search/errors.ts";
import { fingerprint } from "../search/fingerprint.ts";
import type { Search } from "../search/search.ts";

/** `sent` is the search before any rewrite, as that is the one whose fingerprint the log gives. */
export function blocked(sent: Search, { policy, now }: Context): GuardError | undefined {
  const inForce = policy.block?.filter(({ until = Infinity }) => now < until);
  // `_field_caps` mostly has no body, and would share the fingerprint of every search that has none.
  if (!inForce?.length || sent.kind === "index-filter") return undefined;
  const own = fingerprint(sent.body, sent.kind);
  const block = inForce.find((entry) => entry.fingerprint === own);
  if (!block) return undefined;
  const end = block.until === undefined ? "" : ` until ${new Date(block.until).toISOString().replace(".000", "")}`;
  return new GuardError("blocked", `Searches with the fingerprint ${own} are blocked${end}: ${block.reason}`);
}
