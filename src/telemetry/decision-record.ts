import type { Caller } from "../cluster/caller.ts";
import { userOf } from "../config/caller.ts";
import { panelOf } from "../config/dashboards.ts";
import type { Action } from "../search/policy.ts";
import { callerText } from "./caller-text.ts";

const MOST_INDICES = 10;

/** How the log and the admin page name a caller. */
export interface CallerName {
  user: string | undefined;
  address: string | undefined;
}

/** A search that did not simply pass. It holds no credentials, and no value from a query. */
export interface DecisionRecord extends CallerName {
  action: Action;
  rules: string[];
  policy: string;
  indices: string[];
  opaqueId: string | undefined;
  /** The dashboard, panel or alert rule, as the caller names it. */
  panel: string | undefined;
  fingerprint: string;
  /** Infinity where nothing bounds it, or where the search could not be read. */
  estimate: number;
  /** Of one node, as it was sent. Only a search that may be large has it predicted. */
  heapBytes?: number | undefined;
  /** How many searches made its answer, where it was split. */
  pieces?: number | undefined;
}

export function nameOf({
  headers,
  address,
  identity,
}: Pick<Caller, "headers" | "address" | "identity">): CallerName & Pick<DecisionRecord, "opaqueId" | "panel"> {
  const user = identity?.name ?? userOf(headers);
  const opaqueId = headers["x-opaque-id"];
  const panel = panelOf(headers);
  return {
    // What does not decode to text is no name, and may be part of a secret.
    user: user && !user.includes("\ufffd") ? callerText(user) : undefined,
    // A socket of both families gives an IPv4 peer as an IPv6 address.
    address: address?.replace(/^::ffff:(?=\d+\.)/, ""),
    opaqueId: opaqueId ? callerText(String(opaqueId)) : undefined,
    panel: panel && callerText(panel),
  };
}

export const indicesOf = (targets: readonly string[]): string[] =>
  targets.slice(0, MOST_INDICES).map((target) => callerText(target));
