import type { Body } from "../http/body.ts";
import type { Exchange } from "../http/exchange.ts";
import { andThen, type Eventually } from "../judge.ts";
import { passOnRefusal } from "../probing.ts";
import { relay } from "../http/relay.ts";
import { refuse } from "../http/replies.ts";
import type { Route } from "./routes.ts";
import type { Params } from "../http/url.ts";
import { type Summary, type Verdict, verdictHeaders } from "../applied-decision.ts";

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
  else if (verdict.refusal) passOnRefusal(inspection, verdict.refusal, replyHeaders);
  else relay(inspection, { body: inspection.body.raw, replyHeaders });
}

/** Where no verdict can change the request, it runs beside its measurements, and only its reply waits for them. */
export function observe(inspection: Inspection, summary: Eventually<Summary | undefined>): Eventually<void> {
  const { engine } = inspection.services.cluster.facts;
  const replyHeaders = andThen(summary, (known) => (known ? verdictHeaders(known, engine) : []));
  if (!(replyHeaders instanceof Promise)) return relay(inspection, { body: inspection.body.raw, replyHeaders });
  const lateHeaders = replyHeaders.catch(() => []);
  relay(inspection, { body: inspection.body.raw, lateHeaders });
  return lateHeaders.then(() => {});
}
