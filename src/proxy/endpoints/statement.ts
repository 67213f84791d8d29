import { mayJudgeQueries } from "../../config/policies.ts";
import { readsNoIndex, statementOf } from "../../search/statements.ts";
import type { Language } from "../../search/statements-tokens.ts";
import type { Call } from "../call.ts";
import type { Item } from "../item.ts";
import { unreadableItem } from "./endpoint.ts";
import { readSearch } from "./search.ts";

/** Takes ES|QL, SQL and EQL, whose text is never changed: the `filter` beside it narrows them. */
export function statementItem(call: Call): Item {
  const kind = call.route.language as Language;
  if (!mayBeJudged(call)) return unjudgedItem(call);
  try {
    // Its policy is that of the indices that it names, so it is read first.
    const search = statementOf(kind, readSearch(call, kind));
    if (readsNoIndex(search) && call.services.config.block.length === 0) return unjudgedItem(call);
    return { kind, targets: search.targets, params: call.params, parse: () => search, restriction: "no-split" };
  } catch (error) {
    return unreadableItem({ kind, targets: kind === "eql" ? call.targets : [], params: call.params }, error);
  }
}

/** No rule holds for this statement, or for a later page of a scroll. It only takes its turn. */
export function unjudgedItem(call: Call): Item {
  const { route, targets, params, body } = call;
  const { language } = route;
  const parse = language && body.raw && (() => statementOf(language, readSearch(call, language)));
  return { kind: language ?? "search", targets, params, parse, isUnjudged: true };
}

/** The built-in policy is in no configuration, but each index that it narrows has this word in its name. */
const mayBeJudged = ({ services, url, body: { content } }: Call): boolean =>
  mayJudgeQueries(services.config) ||
  url.includes("monitoring") ||
  (Buffer.isBuffer(content) && content.includes("monitoring"));
