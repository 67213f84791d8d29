import { askAs } from "../../cluster/probes/send-probe.ts";
import { applyPathFilter, readPathFilter } from "../../search/filter-path.ts";
import type { Search } from "../../search/search.ts";
import { type Admission, admit } from "../admit.ts";
import type { AppliedDecision } from "../applied-decision.ts";
import { BufferedReply } from "../http/buffered-reply.ts";
import { comesSigned } from "../http/exchange.ts";
import type { Forwarding } from "../http/relay.ts";
import { answer, fail } from "../http/replies.ts";
import type { Reply } from "../http/reply.ts";
import { changedParams, type Params, withParams } from "../http/url.ts";
import { judgeProved } from "../judge.ts";
import { type Settled, settleSplit, withStatus } from "../pieces.ts";
import { identityFor } from "../probing.ts";
import { examine, type Trial, widenedFilter } from "../trial.ts";
import { endTrial, noteBreaker } from "../trial-end.ts";
import { asyncIdOf, isRunning, mayBeAsync } from "./async-search.ts";
import { type Content, changesForJson, replyFormatOf } from "./content.ts";
import { headersFor, type Inspection, mayRepeat, passOrRefuse } from "./inspection.ts";
import { inReplyFormat } from "./reply-format.ts";
import { withTargets } from "./routes.ts";

/** One search as it came. */
export interface Sent {
  inspection: Inspection;
  content: Content;
  /** Those that the decision started from. */
  params: Params;
}

/** Forwards a search, and decides again if its reply proves it over budget. `early` is a reply already asked for. */
export async function deliverSearch(sent: Sent, decision: AppliedDecision, early?: Promise<Reply>): Promise<void> {
  const { inspection } = sent;
  const { trial } = decision;
  if (decision.split) return deliverJoined(sent, await settleSplit(inspection, decision));
  if (decision.action === "reject" || decision.refusal) return passOrRefuse(inspection, decision);
  const headers = headersFor(inspection, decision);
  const isAsync = mayBeAsync(inspection);
  const filter = trial && !early && !isAsync && !comesSigned(inspection) ? hidingFilter(sent, trial) : undefined;
  let outcome: "unknown" | "held" | "over" = "unknown";
  let admission: Admission | undefined;
  try {
    admission = await admit(inspection, decision.load ? [decision.load] : []);
    const reply = await (early ?? admission.send(forwardingOf(sent, decision, filter)));
    // The engine has done its work once its reply begins, so a caller that reads slowly holds no turn.
    if (!isAsync) admission.end(reply.status === 200);
    if (!trial && !isAsync) return reply.passOn(headers);
    const held = new BufferedReply(inspection, reply);
    const { limit, head } = await examine(held, trial);
    if (trial) noteBreaker(inspection, trial, head);
    const asyncId = isAsync ? asyncIdOf(reply, head) : undefined;
    const running = asyncId && limit === undefined && isRunning(reply, head) ? admission : undefined;
    if (!running) admission.end(reply.status === 200);
    admission = undefined;
    if (trial && limit !== undefined) {
      outcome = "over";
      // Observing changes no reply.
      if (early) return held.passOn(headersFor(inspection, await judgeProved(inspection, trial, limit, true)));
      held.drop();
      await closeScroll(inspection, head);
      return await deliverSearch(
        sent,
        await judgeProved(inspection, trial, limit, !asyncId && mayRepeat(inspection, trial)),
      );
    }
    if (asyncId) inspection.services.asyncSearches.keep(asyncId, decision, running);
    else if (reply.status === 200) outcome = "held";
    if (filter === undefined || reply.status !== 200) return held.passOn(headers);
    held.replace(Buffer.from(applyPathFilter(String(await held.whole()), readPathFilter(filter)) ?? "{}"), headers);
  } catch (error) {
    fail(inspection, error, headers);
  } finally {
    admission?.end(false);
    if (outcome !== "over") endTrial(inspection, decision, outcome === "held");
  }
}

async function deliverJoined(sent: Sent, { decision, answer: joined }: Settled): Promise<void> {
  if (!joined) return deliverSearch(sent, decision);
  const { inspection, content } = sent;
  const filter = inspection.params.get("filter_path");
  const hasStatus =
    inspection.route.endpoint === "template" && inspection.services.cluster.facts.engine.name === "opensearch";
  const whole = hasStatus ? withStatus(joined) : joined;
  const json = filter ? Buffer.from(applyPathFilter(String(whole), readPathFilter(filter)) ?? "{}") : whole;
  const { body, type } = inReplyFormat(inspection, content, json);
  answer(inspection, 200, body, headersFor(inspection, decision), type);
}

/** The caller's `filter_path`, where it could hide the proof. The guard then applies it itself. */
function hidingFilter({ inspection, content }: Sent, { isInDoubt, countsBuckets }: Trial): string | undefined {
  const filter = isInDoubt ? inspection.params.get("filter_path") : undefined;
  const isNeeded = filter && (countsBuckets || inspection.services.cluster.facts.engine.counts === "shard");
  return isNeeded && replyFormatOf(inspection, content) === "json" ? filter : undefined;
}

function forwardingOf(sent: Sent, decision: AppliedDecision, filter: string | undefined): Forwarding {
  const { inspection } = sent;
  const forwarding = decision.action === "rewrite" ? rewritten(sent, decision.search) : { body: inspection.body.raw };
  if (filter === undefined) return forwarding;
  const widened = new Map([["filter_path", widenedFilter(filter, "", ["_scroll_id", "aggregations"])]]);
  return { ...forwarding, url: withParams(forwarding.url ?? inspection.url, widened) };
}

function rewritten(
  { inspection: { request, url, route, targets }, content, params }: Sent,
  search: Search,
): Forwarding {
  const json = changesForJson(content, request.headers);
  const changes = new Map([...changedParams(params, search.params), ...json.params]);
  const retargeted = search.targets.join() !== targets.join();
  if (retargeted) changes.set("index", undefined);
  return {
    url: withParams(retargeted ? withTargets(url, route, search.targets) : url, changes),
    headers: json.headers,
    body: Buffer.from(search.text),
  };
}

/** The caller will never see this scroll's id, and it would hold its segments until it expired. */
async function closeScroll(inspection: Inspection, head: string): Promise<void> {
  const id = /_scroll_id"?\s*:\s*"([\w=-]+)"/.exec(head)?.[1];
  if (id === undefined) return;
  const question = { method: "DELETE", path: "/_search/scroll", body: JSON.stringify({ scroll_id: [id] }) } as const;
  // A context that cannot be closed expires by itself.
  await askAs(identityFor(inspection), inspection.services.upstream, question).catch(() => {});
}
