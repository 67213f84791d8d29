import type { SearchReport } from "./report.ts";

/** The terminal and the admin page name an undecided search by this. */
export function worstOutcomeOf({ action, pieces, changes }: SearchReport): "rejected" | "split" | "capped" | undefined {
  if (action.endsWith("reject")) return "rejected";
  if (pieces) return "split";
  return changes.some(({ rule }) => rule.startsWith("cap-")) ? "capped" : undefined;
}
