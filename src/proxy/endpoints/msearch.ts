import { Pacer } from "../../cluster/probes/pacer.ts";
import { decodeText } from "../../search/formats.ts";
import { parseDocument } from "../../search/json.ts";
import { LIMITS } from "../../search/limits.ts";
import type { Policy } from "../../search/policy.ts";
import type { Search } from "../../search/search.ts";
import type { AppliedDecision } from "../applied-decision.ts";
import { relay } from "../http/relay.ts";
import { fail } from "../http/replies.ts";
import { judge } from "../judge.ts";
import { policyOf } from "../policy.ts";
import { judgeUnreadable } from "../unjudged.ts";
import { type Content, contentOf, replyFormatOf } from "./content.ts";
import { type Inspection, passOrRefuse, sendAtOnce } from "./inspection.ts";
import { deliverItems } from "./msearch-delivery.ts";
import { type Item, readItems } from "./msearch-items.ts";
import { judgeTemplate } from "./template.ts";

/** Resolves once every item is judged. Their delivery goes on from there. */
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
  inspection.mayJoin = replyFormatOf(inspection, content) !== "smile";
  if (items.length > 1) inspection.pacer = new Pacer();
  const policies = await Promise.all(items.map((item) => policyOf(inspection, item.targets, item.params)));
  const early = policies.every(({ mode }) => mode !== "enforce") ? sendAtOnce(inspection) : undefined;
  const decisions = await Promise.all(judgeItems(inspection, items, policies));
  const slots = items.map((item, position) => ({ item, decision: decisions[position] }));
  deliverItems({ inspection, content, slots }, early).catch((error) => fail(inspection, error));
}

function judgeItems(inspection: Inspection, items: Item[], policies: Policy[]): Promise<AppliedDecision | undefined>[] {
  const judgeItem = inspection.route.endpoint === "msearch-template" ? judgeTemplate : judge;
  let valuesLeft: number = LIMITS.values;
  return items.map(async ({ targets, params, bodyLine }, position) => {
    const policy = policies[position] as Policy;
    if (policy.mode === "off") return undefined;
    while (inspection.pacer?.isTired) await inspection.pacer.rest();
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
