import { toJsonText } from "../../search/formats.ts";
import { parseDocument } from "../../search/json.ts";
import { judgesQueries, narrows } from "../../search/policy.ts";
import type { Search } from "../../search/search.ts";
import { relay } from "../http/relay.ts";
import { fail } from "../http/replies.ts";
import { without } from "../http/url.ts";
import { judge } from "../judge.ts";
import { policyOf } from "../policy.ts";
import { judgeUnreadable } from "../unjudged.ts";
import { type Content, contentOf, replyFormatOf } from "./content.ts";
import { type Inspection, passOrRefuse, sendAtOnce } from "./inspection.ts";
import { deliverSearch } from "./search-delivery.ts";
import { judgeTemplate } from "./template.ts";

/** Resolves once the search is judged. Its delivery goes on from there. */
export async function inspectSearch(inspection: Inspection): Promise<void> {
  const { request, services, route, targets, body } = inspection;
  const policy = await policyOf(inspection, targets, inspection.params);
  const kind = route.endpoint === "count" || route.endpoint === "index-filter" ? route.endpoint : "search";
  const isJudged = kind === "search" || (kind === "count" ? judgesQueries : narrows)(policy);
  if (policy.mode === "off" || !isJudged) return relay(inspection, { body: body.raw });

  let content: Content;
  let search: Search;
  try {
    content = contentOf(body, request.headers, inspection.params);
    const hasContent = content.bytes.length > 0;
    const text = hasContent ? toJsonText(content.bytes, content.format, services.cluster.facts.engine) : "{}";
    // Here the engine refuses `q`, so it must stay in the URL.
    const refusesQuery = kind === "index-filter" || (kind === "count" && hasContent);
    const params = refusesQuery ? without(inspection.params, "q") : inspection.params;
    search = { kind, targets, params, text, body: parseDocument(text).body };
  } catch (error) {
    // To block one search must not refuse the counts that only the engine can read.
    if (kind !== "search" && !narrows(policy) && !policy.range) return relay(inspection, { body: body.raw });
    return passOrRefuse(inspection, judgeUnreadable(inspection, error, targets, policy));
  }

  inspection.mayJoin = route.endpoint !== "async-search" && replyFormatOf(inspection, content) !== "smile";
  const early = policy.mode === "observe" ? sendAtOnce(inspection) : undefined;
  const decision = await (route.endpoint === "template" ? judgeTemplate : judge)(inspection, search, policy);
  deliverSearch({ inspection, content, params: search.params }, decision, early).catch((error) =>
    fail(inspection, error),
  );
}
