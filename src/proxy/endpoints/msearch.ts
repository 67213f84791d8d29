import { GuardError } from "../../search/errors.ts";
import { decodeText } from "../../search/formats.ts";
import { parseDocument } from "../../search/json.ts";
import { LIMITS } from "../../search/limits.ts";
import type { Policy } from "../../search/policy.ts";
import type { Search } from "../../search/search.ts";
import { type AppliedDecision, decisionHeaders, summarize } from "../applied-decision.ts";
import { type Forwarding, relay } from "../http/relay.ts";
import { answer } from "../http/replies.ts";
import { withParams } from "../http/url.ts";
import { judge, judgeUnreadable, policyOf } from "../judge.ts";
import { passOnRefusal, refusedItem } from "../probing.ts";
import { type Content, changesForJson, contentOf } from "./content.ts";
import { type Inspection, observe, passOrRefuse } from "./inspection.ts";
import { type Item, readItems, writeItems } from "./msearch-items.ts";
import { planSplice } from "./msearch-reply.ts";
import { withTargets } from "./routes.ts";
import { judgeTemplate } from "./template.ts";

type Decisions = (AppliedDecision | undefined)[];

const NO_ANSWERS = Buffer.from('{"took":0,"responses":[]}');

export async function inspectMsearch(inspection: Inspection): Promise<void> {
  const { request, services, targets, params, body } = inspection;
  let content: Content;
  let items: Item[];
  try {
    content = contentOf(body, request.headers, params);
    items = readItems(content, { targets, params }, services.cluster.facts.engine);
  } catch (error) {
    const policy = await policyOf(inspection, targets, params);
    if (policy.mode === "off") return relay(inspection, { body: body.raw });
    return passOrRefuse(inspection, judgeUnreadable(inspection, error, targets, policy));
  }
  const policies = await Promise.all(items.map((item) => policyOf(inspection, item.targets, item.params)));
  const judged = Promise.all(judgeItems(inspection, items, policies));
  if (policies.every(({ mode }) => mode !== "enforce")) return observe(inspection, judged.then(summarize));
  carryOut(inspection, content, items, await judged);
}

function judgeItems(inspection: Inspection, items: Item[], policies: Policy[]): Promise<AppliedDecision | undefined>[] {
  const judgeItem = inspection.route.endpoint === "msearch-template" ? judgeTemplate : judge;
  let valuesLeft: number = LIMITS.values;
  return items.map(async ({ targets, params, bodyLine }, position) => {
    const policy = policies[position] as Policy;
    if (policy.mode === "off") return undefined;
    let search: Search;
    try {
      const text = decodeText(bodyLine);
      const { body, values } = parseDocument(text, valuesLeft);
      valuesLeft -= values;
      search = { kind: "search", targets, params, text, body };
    } catch (error) {
      return judgeUnreadable(inspection, error, targets, policy);
    }
    return judgeItem(inspection, search, policy);
  });
}

function carryOut(inspection: Inspection, content: Content, items: Item[], decisions: Decisions): void {
  const summary = summarize(decisions);
  const replyHeaders = summary && decisionHeaders(summary, inspection.services.cluster.facts.engine);
  const errors = decisions.map(errorOf);
  const unauthenticated = decisions.find((decision) => decision?.refusal?.status === 401)?.refusal;
  // As on the engines, a line that does not parse fails the whole request.
  const malformed = errors.find(
    (error): error is GuardError => error instanceof GuardError && error.id === "unreadable",
  );
  if (unauthenticated) {
    passOnRefusal(inspection, unauthenticated, replyHeaders);
  } else if (malformed) {
    answer(inspection, malformed.status, malformed, replyHeaders);
  } else if (summary?.action !== "rewrite" && !errors.some(Boolean)) {
    relay(inspection, { body: inspection.body.raw, replyHeaders });
  } else if (errors.every(Boolean)) {
    const { edit, type } = planSplice(inspection, content, errors);
    answer(inspection, 200, edit(NO_ANSWERS), replyHeaders, type);
  } else {
    relay(inspection, { ...rewritten(inspection, content, items, decisions, errors), replyHeaders });
  }
}

const errorOf = (decision: AppliedDecision | undefined): object | undefined =>
  decision?.action === "reject" ? decision.error : decision?.refusal && refusedItem(decision.refusal);

function rewritten(
  inspection: Inspection,
  content: Content,
  items: Item[],
  decisions: Decisions,
  errors: (object | undefined)[],
): Forwarding {
  const { request, url, route } = inspection;
  const json = changesForJson(content, request.headers);
  const written = writeItems(items, decisions);
  // `_msearch/template` refuses it.
  if (route.endpoint === "msearch-template") written.params.delete("pre_filter_shard_size");
  const splice = errors.some(Boolean) ? planSplice(inspection, content, errors) : undefined;
  return {
    url: withParams(
      written.targets ? withTargets(url, route, written.targets) : url,
      new Map([...json.params, ...written.params, ...(splice?.params ?? [])]),
    ),
    headers: { ...json.headers, ...splice?.headers },
    body: written.body,
    editReply: splice?.edit,
    editedType: splice?.type,
  };
}
