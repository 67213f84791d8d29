import { toJsonText } from "../../search/formats.ts";
import { parseDocument } from "../../search/json.ts";
import type { Policy } from "../../search/policy.ts";
import type { Search } from "../../search/search.ts";
import { decisionHeaders } from "../applied-decision.ts";
import { type Forwarding, relay } from "../http/relay.ts";
import { changedParams, without, withParams } from "../http/url.ts";
import { judge, judgeUnreadable, policyOf } from "../judge.ts";
import { type Content, changesForJson, contentOf } from "./content.ts";
import { type Inspection, observe, passOrRefuse } from "./inspection.ts";
import { withTargets } from "./routes.ts";
import { judgeTemplate } from "./template.ts";

export async function inspectSearch(inspection: Inspection): Promise<void> {
  const { request, services, route, targets, body } = inspection;
  const policy = await policyOf(inspection, targets, inspection.params);
  const { engine } = services.cluster.facts;
  const kind = route.endpoint === "count" || route.endpoint === "index-filter" ? route.endpoint : "search";
  if (policy.mode === "off" || (kind !== "search" && !narrows(policy))) return relay(inspection, { body: body.raw });

  let content: Content;
  let search: Search;
  try {
    content = contentOf(body, request.headers, inspection.params);
    const hasContent = content.bytes.length > 0;
    const text = hasContent ? toJsonText(content.bytes, content.format, engine) : "{}";
    // Here the engine refuses `q`, so it must stay in the URL.
    const refusesQuery = kind === "index-filter" || (kind === "count" && hasContent);
    const params = refusesQuery ? without(inspection.params, "q") : inspection.params;
    search = { kind, targets, params, text, body: parseDocument(text).body };
  } catch (error) {
    return passOrRefuse(inspection, judgeUnreadable(inspection, error, targets, policy));
  }

  const judged = (route.endpoint === "template" ? judgeTemplate : judge)(inspection, search, policy);
  if (policy.mode === "observe") return observe(inspection, judged);
  const decision = await judged;
  if (decision.action !== "rewrite") return passOrRefuse(inspection, decision);
  const replyHeaders = decisionHeaders(decision, engine);
  relay(inspection, { ...rewritten(inspection, content, search, decision.search), replyHeaders });
}

const narrows = ({ tiers, lookback }: Policy): boolean =>
  tiers.always.length > 0 || tiers.whenUnbounded.length > 0 || lookback !== null;

function rewritten(
  { request, url, route }: Inspection,
  content: Content,
  { targets, params }: Search,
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
