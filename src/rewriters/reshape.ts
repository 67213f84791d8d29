import { differences } from "../estimate/tree/differences.ts";
import { describePath, lineage, pathOf, type Tree } from "../estimate/tree/tree.ts";
import type { Edit } from "../search/edits.ts";
import type { Change, RewriteId } from "./change.ts";

/** Runs a rewriter that gives aggregations new shapes, and describes what it changed. */
export function reshape({ all }: Tree, rule: RewriteId, rewriter: () => void): Change[] {
  const before = all.map(({ shape }) => shape);
  rewriter();
  return all.flatMap((node, position) => {
    const from = before[position] ?? node.asked;
    if (from === node.shape) return [];
    const said = differences(node.params, from, node.shape).flatMap(({ description }) => description ?? []);
    return said.length > 0 ? [{ rule, description: `${describePath(lineage(node))}: ${said.join(", ")}` }] : [];
  });
}

export const editsOf = ({ all }: Tree): Edit[] =>
  all.flatMap((node) =>
    differences(node.params, node.asked, node.shape).map(({ path, value }): Edit => {
      const whole = [...pathOf(node), node.type, ...path];
      return value === undefined ? { path: whole, remove: true } : { path: whole, set: value };
    }),
  );

/** Looks at the tree as the caller sent it. */
export function asAsked<T>({ all }: Tree, look: () => T): T {
  const shapes = all.map(({ shape }) => shape);
  for (const node of all) node.shape = node.asked;
  const seen = look();
  all.forEach((node, position) => {
    node.shape = shapes[position] ?? node.asked;
  });
  return seen;
}
