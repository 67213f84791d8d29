import { GuardError } from "../search/errors.ts";
import { decodeText } from "../search/formats.ts";
import { parseDocument } from "../search/json.ts";
import { LIMITS } from "../search/limits.ts";
import type { Policy } from "../search/policy.ts";
import type { Search } from "../search/search.ts";
import { type Content, changesForJson, contentOf } from "./content.ts";
import { type Inspection, observe, passOrRefuse } from "./inspection.ts";
import { allOf, andThen, type Eventually, judge, judgeUnreadable, policyOf } from "./judge.ts";
import { passOnRefusal, refusedItem } from "./measuring.ts";
import { type Item, readItems, writeItems } from "./msearch-items.ts";
import { keepReplySpliceable, spliceRejections } from "./msearch-reply.ts";
import { type Forwarding, relay } from "./relay.ts";
import { answer } from "./replies.ts";
import { withParams } from "./url.ts";
import { summarize, type Verdict, verdictHeaders } from "./verdict.ts";

type Verdicts = (Verdict | undefined)[];

export function inspectMsearch(inspection: Inspection): Eventually<void> {
  const { request, services, targets, params, body } = inspection;
  let content: Content;
  let items: Item[];
  try {
    content = contentOf(body, request.headers, params);
    items = readItems(content, { targets, params }, services.cluster.facts.engine);
  } catch (error) {
    const policy = policyOf(inspection, targets, params);
    if (policy.mode === "off") return relay(inspection, { body: body.raw });
    return passOrRefuse(inspection, judgeUnreadable(inspection, error, targets, policy));
  }
  const policies = items.map((item) => policyOf(inspection, item.targets, item.params));
  const judged = allOf(judgeItems(inspection, items, policies));
  if (policies.every(({ mode }) => mode !== "enforce")) return observe(inspection, andThen(judged, summarize));
  return andThen(judged, (verdicts) => carryOut(inspection, content, items, verdicts));
}

function judgeItems(inspection: Inspection, items: Item[], policies: Policy[]): Eventually<Verdict | undefined>[] {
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
    return judge(inspection, search, policy);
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
    answer(inspection, 200, { took: 0, responses: errors }, replyHeaders);
  } else {
    relay(inspection, { ...rewritten(inspection, content, items, verdicts, errors), replyHeaders });
  }
}

const errorOf = (verdict: Verdict | undefined): object | undefined =>
  verdict?.action === "reject" ? verdict.error : verdict?.refusal && refusedItem(verdict.refusal);

function rewritten(
  { request, url, params }: Inspection,
  content: Content,
  items: Item[],
  verdicts: Verdicts,
  errors: (object | undefined)[],
): Forwarding {
  const json = changesForJson(content, request.headers);
  const written = writeItems(items, verdicts);
  const splice = errors.some(Boolean) ? keepReplySpliceable(request.headers, params) : undefined;
  return {
    url: withParams(url, new Map([...json.params, ...written.params, ...(splice?.params ?? [])])),
    headers: { ...json.headers, ...splice?.headers },
    body: written.body,
    editReply: splice && ((reply) => spliceRejections(reply, errors)),
  };
}
