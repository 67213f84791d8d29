import type { Body } from "./body.ts";
import type { Exchange } from "./exchange.ts";
import { relay } from "./relay.ts";
import { refuse } from "./replies.ts";
import type { Route } from "./routes.ts";
import type { Params } from "./url.ts";
import { type Verdict, verdictHeaders } from "./verdict.ts";

/** A request to an endpoint that the guard reads, with its body in hand. */
export interface Inspection extends Exchange {
  route: Route;
  params: Params;
  /** Those that the URL names. */
  targets: readonly string[];
  body: Body;
}

/** Carries out a verdict that leaves nothing to edit. */
export function passOrRefuse(inspection: Inspection, verdict: Verdict): void {
  const replyHeaders = verdictHeaders(verdict, inspection.services.cluster.facts.engine);
  if (verdict.action === "reject") refuse(inspection, verdict.error, replyHeaders);
  else relay(inspection, { body: inspection.body.raw, replyHeaders });
}
