import { Refusal } from "../../cluster/probes/refusal.ts";
import { type AppliedDecision, decisionHeaders, type Summary } from "../applied-decision.ts";
import type { Body } from "../http/body.ts";
import type { Exchange } from "../http/exchange.ts";
import type { RawHeaders } from "../http/headers.ts";
import { relay, send } from "../http/relay.ts";
import { sendError } from "../http/replies.ts";
import type { Reply } from "../http/reply.ts";
import type { Params } from "../http/url.ts";
import { identityFor, passOnRefusal } from "../probing.ts";
import type { Services } from "../services.ts";
import type { Trial } from "../trial.ts";
import type { Route } from "./routes.ts";

/** A request to an endpoint that the guard reads, with its body in hand. */
export interface Inspection extends Exchange<Services> {
  route: Route;
  params: Params;
  /** Those that the URL names. */
  targets: readonly string[];
  body: Body;
}

export const headersFor = ({ services }: Exchange, summary: Summary | undefined): RawHeaders =>
  summary ? decisionHeaders(summary, services.cluster.facts.engine) : [];

/** Carries out a decision that leaves nothing to edit or to try. */
export function passOrRefuse(inspection: Inspection, decision: AppliedDecision): void {
  const headers = headersFor(inspection, decision);
  if (decision.action === "reject") sendError(inspection, decision.error, headers);
  else if (decision.refusal) passOnRefusal(inspection, decision.refusal);
  else relay(inspection, { body: inspection.body.raw }, headers);
}

/** Where no decision can change the request, it runs beside its probes, and only its reply waits for them. */
export function sendAtOnce(inspection: Inspection): Promise<Reply> {
  const reply = send(inspection, { body: inspection.body.raw });
  // Whoever takes the reply hears of its failure.
  reply.catch(() => {});
  // With wrong credentials, a probe beside it would be a second failed login.
  const refused = ({ status }: Reply): Promise<never> | undefined =>
    status === 401 ? Promise.reject(new Refusal(status, {}, Buffer.alloc(0))) : undefined;
  if (inspection.request.headers.authorization) identityFor(inspection).login.follow(reply.then(refused));
  return reply;
}

/** A search only reads. But its credentials may work only once, and a pipeline or a plugin may write. */
export const mayRepeat = (inspection: Inspection, { search }: Trial): boolean =>
  identityFor(inspection).credentials !== "single-use" &&
  !search.params.has("search_pipeline") &&
  !/"(?:search_pipeline|ext)"\s*:/.test(search.text);
