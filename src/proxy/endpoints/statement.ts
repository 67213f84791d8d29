import { mayJudgeQueries } from "../../config/policies.ts";
import { NOT_NARROWED } from "../../rewriters/narrow.ts";
import { toJsonText } from "../../search/formats.ts";
import { parseDocument } from "../../search/json.ts";
import { judgesQueries, narrows } from "../../search/policy.ts";
import type { Search } from "../../search/search.ts";
import { readsNoIndex, statementOf } from "../../search/statements.ts";
import type { Language } from "../../search/statements-tokens.ts";
import { relay } from "../http/relay.ts";
import { fail } from "../http/replies.ts";
import { judge } from "../judge.ts";
import { policyOf } from "../policy.ts";
import { judgeUnreadable } from "../unjudged.ts";
import { type Content, contentOf } from "./content.ts";
import { type Inspection, passOrRefuse, sendAtOnce } from "./inspection.ts";
import { deliverSearch } from "./search-delivery.ts";

/** ES|QL, SQL and EQL. Their text is never changed: the `filter` beside it narrows them. */
export async function inspectStatement(received: Inspection): Promise<void> {
  const { request, services, route, params, body } = received;
  if (!mayBeJudged(received)) return relay(received, { body: body.raw });

  let content: Content;
  let search: Search;
  try {
    content = contentOf(body, request.headers, params);
    const text =
      content.bytes.length > 0 ? toJsonText(content.bytes, content.format, services.cluster.facts.engine) : "{}";
    const sent = { targets: received.targets, params, text, body: parseDocument(text).body };
    search = statementOf(route.language as Language, sent);
  } catch (error) {
    return deliverUnreadable(received, error);
  }
  if (readsNoIndex(search) && services.config.block.length === 0) return relay(received, { body: body.raw });

  const inspection = { ...received, targets: search.targets };
  const policy = await policyOf(inspection, search.targets, params);
  if (policy.mode === "off" || !judgesQueries(policy)) return relay(inspection, { body: body.raw });
  const early = policy.mode === "observe" ? sendAtOnce(inspection) : undefined;
  const decision = await judge(inspection, search, policy);
  deliverSearch({ inspection, content, params: search.params }, decision, early).catch((error) =>
    fail(inspection, error),
  );
}

/** The built-in policy is in no configuration, but each index that it narrows has this word in its name. */
const mayBeJudged = ({ services, url, body: { content } }: Inspection): boolean =>
  mayJudgeQueries(services.config) ||
  url.includes("monitoring") ||
  (Buffer.isBuffer(content) && content.includes("monitoring"));

async function deliverUnreadable(inspection: Inspection, error: unknown): Promise<void> {
  const isEql = inspection.route.language === "eql";
  const targets = isEql ? inspection.targets : [];
  const policy = await policyOf(inspection, targets, inspection.params);
  if (policy.mode === "off" || !narrows(policy)) return relay(inspection, { body: inspection.body.raw });
  // Where the body names the indices, a refusal could hit a statement that no rule holds for.
  const decision = judgeUnreadable(inspection, error, targets, isEql ? policy : { ...policy, onUnreadable: "pass" });
  const isMissed = decision.action === "pass" && policy.mode === "enforce";
  passOrRefuse(inspection, { ...decision, notes: isMissed ? [NOT_NARROWED] : [] });
}
