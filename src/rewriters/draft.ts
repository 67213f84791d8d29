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
  const changes = all.flatMap((node) => {
    const [from, to] = [shapeOf(node, draft.shapes), shapeOf(node, shapes)];
    const said = from === to ? [] : differences(node.params, from, to).flatMap(({ description }) => description ?? []);
    return said.length > 0 ? [{ rule, description: `${describePath(lineage(node))}: ${said.join(", ")}` }] : [];
  });
  return changes.length > 0 ? { shapes, changes: [...draft.changes, ...changes] } : draft;
}

export function searchOf({ search, all }: Tree, { shapes }: Draft): Search {
  if (shapes.size === 0) return search;
  const edits = all.flatMap((node) =>
    differences(node.params, node.shape, shapeOf(node, shapes)).map(({ path, value }): Edit => {
      const whole = [...pathOf(node), node.type, ...path];
      return value === undefined ? { path: whole, remove: true } : { path: whole, set: value };
    }),
  );
  return rewriteSearch(search, { edits });
}
