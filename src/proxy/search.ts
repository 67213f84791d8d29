import { toJsonText } from "../search/formats.ts";
import { parseDocument } from "../search/json.ts";
import type { Search } from "../search/search.ts";
import { type Content, changesForJson, contentOf } from "./content.ts";
import { type Inspection, observe, passOrRefuse } from "./inspection.ts";
import { andThen, type Eventually, judge, judgeUnreadable, policyOf } from "./judge.ts";
import { type Forwarding, relay } from "./relay.ts";
import { withTargets } from "./routes.ts";
import { changedParams, withParams } from "./url.ts";
import { verdictHeaders } from "./verdict.ts";

export function inspectSearch(inspection: Inspection): Eventually<void> {
  const { request, services, targets, params, body } = inspection;
  const policy = policyOf(inspection, targets, params);
  if (policy.mode === "off") return relay(inspection, { body: body.raw });

  let content: Content;
  let search: Search;
  try {
    content = contentOf(body, request.headers, params);
    const text = content.bytes.length > 0 ? toJsonText(content.bytes, content.format) : "{}";
    search = { kind: "search", targets, params, text, body: parseDocument(text).body };
  } catch (error) {
    return passOrRefuse(inspection, judgeUnreadable(inspection, error, targets, policy));
  }

  if (policy.mode === "observe") return observe(inspection, judge(inspection, search, policy));
  return andThen(judge(inspection, search, policy), (verdict) => {
    if (verdict.action !== "rewrite") return passOrRefuse(inspection, verdict);
    const replyHeaders = verdictHeaders(verdict, services.cluster.facts.engine);
    relay(inspection, { ...rewritten(inspection, content, verdict.search), replyHeaders });
  });
}

function rewritten({ request, url, route, targets, params }: Inspection, content: Content, search: Search): Forwarding {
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
