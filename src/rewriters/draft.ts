import { differences } from "../estimate/tree/differences.ts";
import { AS_ASKED, describePath, lineage, pathOf, type Shapes, shapeOf, type Tree } from "../estimate/tree/tree.ts";
import type { Edit } from "../search/edits.ts";
import { rewriteSearch, type Search } from "../search/search.ts";
import type { Change, RewriteId } from "./change.ts";

/** The shapes that the rewriters have given so far, and what each of them changed. */
export interface Draft {
  readonly shapes: Shapes;
  readonly changes: readonly Change[];
}

export const UNCHANGED: Draft = { shapes: AS_ASKED, changes: [] };

/** Takes in the shapes that a rewriter returned. Gives the very same draft where they change nothing. */
export function revised({ all }: Tree, draft: Draft, rule: RewriteId, shapes: Shapes): Draft {
  if (shapes === draft.shapes) return draft;
  const changes: Change[] = [];
  for (const node of all) {
    const [from, to] = [shapeOf(node, draft.shapes), shapeOf(node, shapes)];
    if (from === to) continue;
    const said = differences(node.params, from, to)
      .map(({ description }) => description)
      .filter(Boolean);
    if (said.length > 0) changes.push({ rule, description: `${describePath(lineage(node))}: ${said.join(", ")}` });
  }
  return changes.length > 0 ? { shapes, changes: [...draft.changes, ...changes] } : draft;
}

export function searchOf({ search, all }: Tree, { shapes }: Draft): Search {
  if (shapes.size === 0) return search;
  const edits: Edit[] = [];
  for (const node of all) {
    for (const { path, value } of differences(node.params, node.shape, shapeOf(node, shapes))) {
      const whole = [...pathOf(node), node.type, ...path];
      edits.push(value === undefined ? { path: whole, remove: true } : { path: whole, set: value });
    }
  }
  return rewriteSearch(search, { edits });
}
