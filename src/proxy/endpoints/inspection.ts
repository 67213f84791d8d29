import { type AppliedDecision, decisionHeaders, type Summary } from "../applied-decision.ts";
import type { Body } from "../http/body.ts";
import type { Exchange } from "../http/exchange.ts";
import { relay } from "../http/relay.ts";
import { refuse } from "../http/replies.ts";
import type { Params } from "../http/url.ts";
import { passOnRefusal } from "../probing.ts";
import type { Services } from "../services.ts";
import type { Route } from "./routes.ts";

/** A request to an endpoint that the guard reads, with its body in hand. */
export interface Inspection extends Exchange<Services> {
  route: Route;
  params: Params;
  /** Those that the URL names. */
  targets: readonly string[];
  body: Body;
}

/** Carries out a decision that leaves nothing to edit. */
export function passOrRefuse(inspection: Inspection, decision: AppliedDecision): void {
  const replyHeaders = decisionHeaders(decision, inspection.services.cluster.facts.engine);
  if (decision.action === "reject") refuse(inspection, decision.error, replyHeaders);
  else if (decision.refusal) passOnRefusal(inspection, decision.refusal, replyHeaders);
  else relay(inspection, { body: inspection.body.raw, replyHeaders });
}

/** Where no decision can change the request, it runs beside its measurements, and only its reply waits for them. */
export async function observe(inspection: Inspection, summary: Promise<Summary | undefined>): Promise<void> {
  const { engine } = inspection.services.cluster.facts;
  const lateHeaders = summary.then(
    (known) => (known ? decisionHeaders(known, engine) : []),
    () => [],
  );
  relay(inspection, { body: inspection.body.raw, lateHeaders });
  await lateHeaders;
}
