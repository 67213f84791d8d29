import { type Aggregation, definitionOf, type Tree } from "../estimate/tree/tree.ts";
import { isObject, type JsonObject } from "../search/json.ts";
import { toSize } from "../search/numbers.ts";
import type { Search } from "../search/search.ts";
import { ask, type Probe, type Probing } from "./probe.ts";
import { matching, probeOf, wholeIndices } from "./scope.ts";
import { sourcesOf } from "./sources.ts";

const MOST_FIELDS = 20;

/**
 * Comes before a rejection: if the engine would refuse the caller or the query anyway, its own error serves best.
 * No shard has the number asked for, so the engine only checks the caller and parses the query. With `onShards` it
 * also checks the query and the aggregated fields against the mappings, on no document.
 */
export function* preflight({ search, all }: Tree, onShards: boolean, isReusable: boolean): Probing<void> {
  const scope = matching(search);
  const fields = all.slice(0, MOST_FIELDS).flatMap((node, position): [string, JsonObject][] => {
    const [{ field, script } = {}] = sourcesOf(node);
    const sparse = { terms: {}, histogram: { interval: 1 }, date_histogram: { calendar_interval: "year" } }[node.type];
    return sparse && script === undefined
      ? [[`n${position}`, { [node.type]: { field, ...sparse, min_doc_count: 1 } }]]
      : [];
  });
  const aggs = { none: { filter: { match_none: {} }, aggs: Object.fromEntries(fields) } };
  const probe = probeOf(
    scope ?? wholeIndices(search, []),
    onShards && scope ? { aggs, size: 1, terminate_after: 1 } : {},
    () => true,
  );
  yield* ask([{ ...(onShards ? probe : onNoShard(probe)), isReusable, isPreflight: scope !== undefined }]);
}

/** Has the engine parse the aggregations, which the other probes take only fields from. */
export function* preflightAggregations(tree: Tree): Probing<void> {
  const { search, roots } = tree;
  // A point in time reaches its shards whatever is asked, and `global` would read all their documents.
  if (roots.length === 0 || roots.some(({ type }) => type === "global")) return;
  const body = { query: { match_none: {} }, aggs: defused(roots, tree) };
  yield* ask([{ ...onNoShard(probeOf(wholeIndices(search, []), body, () => true)), isPreflight: true }]);
}

/** Without what would build buckets from no document. Only what is valid goes, so every mistake stays. */
function defused(nodes: readonly Aggregation[], tree: Tree): JsonObject {
  const definitions = nodes.map((node) => {
    const { type, shape, children } = node;
    const [written, params] = [definitionOf(node, tree), { ...node.params }];
    if (shape.kind === "sized" && shape.sizeKey === "size" && toSize(params.size)) params.size = 1;
    if (shape.kind === "histogram" && isObject(params.extended_bounds)) params.extended_bounds = undefined;
    const below = children[0] && { [children[0].key]: defused(children, tree) };
    return [node.name, { ...written, ...(isObject(written[type]) && { [type]: params }), ...below }];
  });
  return Object.fromEntries(definitions);
}

/** Checks only the caller, and each time: what is remembered of one may outlive its password or its rights. */
export function* preflightCaller(search: Search): Probing<void> {
  yield* ask([{ ...onNoShard(probeOf(wholeIndices(search, []), {}, () => true)), isReusable: false }]);
}

const onNoShard = (probe: Probe): Probe =>
  probe.body.pit === undefined
    ? { ...probe, isOnNoShard: true, params: { ...probe.params, preference: "_shards:2147483647" } }
    : probe;
