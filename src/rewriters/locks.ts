import { type Counting, withShapes } from "../estimate/count/counting.ts";
import { withoutEmpty } from "../estimate/count/empty.ts";
import { overBudgetIn } from "../estimate/estimate.ts";
import { namesAtStartOf } from "../estimate/tree/families/terms.ts";
import type { Shape } from "../estimate/tree/shapes.ts";
import { type Aggregation, lineage, type Tree } from "../estimate/tree/tree.ts";
import { asList, asObject, asString, isObject } from "../search/json.ts";
import type { Policy } from "../search/policy.ts";
import { isRuntimeField } from "../search/search.ts";

/** Aggregations that must not shrink, each with the reason. */
export type Locks = Map<Aggregation, string>;

/** Nobody draws a million buckets. A size like that means "all of them". */
const ALL_OF_THEM = 1_000_000;

export const asksForAll = ({ shape, params, type }: Aggregation): boolean =>
  shape.kind === "sized" &&
  type !== "composite" &&
  shape.sizeKey === "size" &&
  (shape.size >= ALL_OF_THEM || isObject(params.include));

const hasInterval = (shape: Shape): boolean =>
  shape.kind === "histogram" || (shape.kind === "sized" && shape.sizeKey === "buckets");

/** What another aggregation, or a caller that pages, depends on. Not even an operator's ceiling changes these. */
export function findDependencies({ roots, all }: Tree, policy: Policy): Locks {
  const locks: Locks = new Map();
  const byName = new Map<readonly Aggregation[], Map<string, Aggregation>>();
  const named = (nodes: readonly Aggregation[], step: string): Aggregation | undefined => {
    const known = byName.get(nodes) ?? new Map(nodes.map((node) => [node.name, node]));
    byName.set(nodes, known);
    return namesAtStartOf(step)
      .map((name) => known.get(name))
      .find(Boolean);
  };

  for (const node of all) {
    const { shape, parent, type } = node;
    if (type === "composite" && !policy.buckets.shrinkPages)
      locks.set(node, "a smaller page could lose data unseen (buckets.shrinkPages)");
    if (shape.kind !== "pipeline") continue;
    const reason = `${type} would give another result`;
    if (shape.selects && parent) locks.set(parent, reason);
    if (shape.needsInterval) lockIntervalsAbove(node, reason, locks);
    const paths = node.params.buckets_path;
    for (const path of isObject(paths) ? Object.values(paths) : asList(paths)) {
      let nodes: readonly Aggregation[] = parent?.children ?? roots;
      for (const step of String(path).split(">")) {
        const found = named(nodes, step);
        if (!found) break;
        locks.set(found, reason);
        nodes = found.children;
      }
    }
  }
  return locks;
}

function lockIntervalsAbove(node: Aggregation, reason: string, locks: Locks): void {
  for (const above of lineage(node)) if (hasInterval(above.shape)) locks.set(above, reason);
}

/** All that a cap would falsify. */
export function findLocks(tree: Tree, policy: Policy): Locks {
  const locks: Locks = new Map();
  for (const node of tree.all) {
    const { shape } = node;
    if (asksForAll(node)) locks.set(node, "it asks for every term");
    if (shape.kind === "sized" && shape.minDocCount === 0 && !hasInterval(shape) && !shape.isByCount)
      locks.set(node, "terms with no documents could crowd out the others");
    if (shape.kind === "histogram" && shape.minDocCount > 1) locks.set(node, "min_doc_count would keep other buckets");
    if (hasInterval(shape) && !policy.buckets.widenIntervals)
      locks.set(node, "its caller may divide by the interval (buckets.widenIntervals)");
    if (shape.kind === "metric" && runsScript(node, tree))
      lockIntervalsAbove(node, "a script under it may divide by the interval", locks);
  }
  return new Map([...locks, ...findDependencies(tree, policy)]);
}

function runsScript({ type, params }: Aggregation, { search }: Tree): boolean {
  const sources = [params, asObject(params.value), asObject(params.weight)];
  return (
    type === "scripted_metric" ||
    sources.some(({ script, field }) => script !== undefined || isRuntimeField(search, asString(field)))
  );
}

/** Those that need only `min_doc_count: 1` for the search to fit. Empty where that is not enough. */
export function emptyExcess(tree: Tree, counting: Counting, policy: Policy): Aggregation[] {
  const { shapes, changed } = withoutEmpty(tree, counting.shapes);
  return changed.length > 0 && !overBudgetIn(tree, withShapes(counting, shapes), policy) ? changed : [];
}
