import { mayJudgeQueries } from "../../config/policies.ts";
import { readsNoIndex, statementOf } from "../../search/statements.ts";
import type { Language } from "../../search/statements-tokens.ts";
import type { Call } from "../call.ts";
import type { Item } from "../item.ts";
import { unreadableItem } from "./endpoint.ts";
import { readSearch } from "./search.ts";

/** ES|QL, SQL and EQL. Their text is never changed: the `filter` beside it narrows them. Undefined where no rule holds. */
export function statementItem(call: Call): Item | undefined {
  const kind = call.route.language as Language;
  if (!mayBeJudged(call)) return undefined;
  try {
    // Its policy is that of the indices that it names, so it is read first.
    const search = statementOf(kind, readSearch(call, kind));
    if (readsNoIndex(search) && call.services.config.block.length === 0) return undefined;
    return { kind, targets: search.targets, params: call.params, parse: () => search, restriction: "no-split" };
  } catch (error) {
    return unreadableItem({ kind, targets: kind === "eql" ? call.targets : [], params: call.params }, error);
  }
}

/** The built-in policy is in no configuration, but each index that it narrows has this word in its name. */
const mayBeJudged = ({ services, url, body: { content } }: Call): boolean =>
  mayJudgeQueries(services.config) ||
  url.includes("monitoring") ||
  (Buffer.isBuffer(content) && content.includes("monitoring"));
