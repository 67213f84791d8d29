import { GuardError } from "../../search/errors.ts";
import { decodeText } from "../../search/formats.ts";
import { parseDocument } from "../../search/json.ts";
import { LIMITS } from "../../search/limits.ts";
import type { Policy } from "../../search/policy.ts";
import type { Search } from "../../search/search.ts";
import { type Content, changesForJson, contentOf } from "./content.ts";
import { type Inspection, observe, passOrRefuse } from "./inspection.ts";
import { allOf, andThen, type Eventually, judge, judgeUnreadable, policyOf } from "../judge.ts";
import { passOnRefusal, refusedItem } from "../probing.ts";
import { type Item, readItems, writeItems } from "./msearch-items.ts";
import { planSplice } from "./msearch-reply.ts";
import { type Forwarding, relay } from "../http/relay.ts";
import { answer } from "../http/replies.ts";
import { judgeTemplate } from "./template.ts";
import { withParams } from "../http/url.ts";
import { summarize, type Verdict, verdictHeaders } from "../applied-decision.ts";

type Verdicts = (Verdict | undefined)[];

const NO_ANSWERS = Buffer.from('{"took":0,"responses":[]}');

export function inspectMsearch(inspection: Inspection): Eventually<void> {
  const { request, services, targets, params, body } = inspection;
  let content: Content;
  let items: Item[];
  try {
    content = contentOf(body, request.headers, params);
    items = readItems(content, { targets, params }, services.cluster.facts.engine);
  } catch (error) {
    return andThen(policyOf(inspection, targets, params), (policy) => {
      if (policy.mode === "off") relay(inspection, { body: body.raw });
      else passOrRefuse(inspection, judgeUnreadable(inspection, error, targets, policy));
    });
  }
  const policies = allOf(items.map((item) => policyOf(inspection, item.targets, item.params)));
  return andThen(policies, (known) => inspectUnder(known, inspection, content, items));
}

function inspectUnder(policies: Policy[], inspection: Inspection, content: Content, items: Item[]): Eventually<void> {
  const judged = allOf(judgeItems(inspection, items, policies));
  if (policies.every(({ mode }) => mode !== "enforce")) return observe(inspection, andThen(judged, summarize));
  return andThen(judged, (verdicts) => carryOut(inspection, content, items, verdicts));
}

function judgeItems(inspection: Inspection, items: Item[], policies: Policy[]): Eventually<Verdict | undefined>[] {
  const judgeItem = inspection.route.endpoint === "msearch-template" ? judgeTemplate : judge;
  let valuesLeft: number = LIMITS.values;
  return items.map(({ targets, params, bodyLine }, position) => {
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

function carryOut(inspection: Inspection, content: Content, items: Item[], verdicts: Verdicts): void {
  const summary = summarize(verdicts);
  const replyHeaders = summary && verdictHeaders(summary, inspection.services.cluster.facts.engine);
  const errors = verdicts.map(errorOf);
  const unauthenticated = verdicts.find((verdict) => verdict?.refusal?.status === 401)?.refusal;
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
    relay(inspection, { ...rewritten(inspection, content, items, verdicts, errors), replyHeaders });
  }
}

const errorOf = (verdict: Verdict | undefined): object | undefined =>
  verdict?.action === "reject" ? verdict.error : verdict?.refusal && refusedItem(verdict.refusal);

function rewritten(
  inspection: Inspection,
  content: Content,
  items: Item[],
  verdicts: Verdicts,
  errors: (object | undefined)[],
): Forwarding {
  const { request, url, route } = inspection;
  const json = changesForJson(content, request.headers);
  const written = writeItems(items, verdicts);
  // `_msearch/template` refuses it.
  if (route.endpoint === "msearch-template") written.params.delete("pre_filter_shard_size");
  const splice = errors.some(Boolean) ? planSplice(inspection, content, errors) : undefined;
  return {
    url: withParams(url, new Map([...json.params, ...written.params, ...(splice?.params ?? [])])),
    headers: { ...json.headers, ...splice?.headers },
    body: written.body,
    editReply: splice?.edit,
    editedType: splice?.type,
  };
}
