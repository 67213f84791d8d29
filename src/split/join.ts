import { changesDocuments, hasBuckets, isChooser } from "../estimate/tree/shapes.ts";
import { type Aggregation, definitionOf, lineage, type Tree } from "../estimate/tree/tree.ts";
import { takesFilters } from "../measure/scope.ts";
import type { JsonObject } from "../search/json.ts";
import { giveUp, inside, type Job, type Place, readsWholeShards, run, type Splitting } from "./job.ts";
import { apart, type Method } from "./methods.ts";
import type { Plan } from "./plan.ts";
import { bucketsUnder, resultIn } from "./results.ts";

/**
 * The `aggregations` that the engine would give with its limit raised. Throws `Unsplittable`.
 * `onDropped` is told of buckets that a piece gave and that are no longer held.
 */
export function* joinedAggregations(plan: Plan, onDropped: Job["drop"]): Splitting<JsonObject> {
  let kept = 0;
  const isSortedAboveBuckets = plan.tree.all.some(
    (node) =>
      node.children.some(({ type }) => type === "bucket_sort") &&
      node.children.some((child) => child.children.length > 0 || hasBuckets(child.shape)),
  );
  const job: Job = {
    ...plan,
    keep(count) {
      kept += count;
      // Under a `bucket_sort`, buckets that count now may go later. Memory bounds those.
      if (kept > plan.answerBuckets && !isSortedAboveBuckets) giveUp();
    },
    drop: (buckets) => buckets.length > 0 && onDropped(buckets),
    fill: (place, nodes) => fill(place, nodes, job),
  };
  const top = { wrappers: [], filters: [], mayFilterQuery: mayFilterQuery(plan.tree) };
  const joined = yield* fill(top, plan.tree.roots, job);
  return bucketsUnder(joined) <= plan.answerBuckets ? joined : giveUp();
}

/** A `top_hits` would highlight or explain the piece's filter along with the query. */
const showsQuery = ({ type, params }: Aggregation): boolean =>
  type === "top_hits" && (params.highlight !== undefined || params.explain !== undefined);

/** A filter could also skip shards that an aggregation reads whatever the query. */
const mayFilterQuery = ({ all, search }: Tree): boolean =>
  takesFilters({ params: Object.fromEntries(search.params) }) &&
  !all.some((node) => readsWholeShards(node) || showsQuery(node));

/** One piece has the bucket itself and all that is small. Each of the rest is then worked out, and put in its place. */
function* fill(place: Place, nodes: readonly Aggregation[], job: Job): Splitting<JsonObject> {
  const large = apart(nodes, job);
  const bucket = (yield* run(place, without(large, nodes, job.tree))) ?? giveUp();
  job.keep(bucketsUnder(bucket));
  for (const [node, method] of large) {
    const path = lineage(node);
    const singles = path.slice(
      path.findIndex((above) => nodes.includes(above)),
      -1,
    );
    const within = singles.reduce(
      (outer, { name, type, params, shape }) =>
        inside(outer, { name, definition: { [type]: params }, pick: (result) => result }, !changesDocuments(shape)),
      place,
    );
    const holder = singles.reduce((outer, { name }) => resultIn(outer, name), bucket);
    for (const [key, value] of Object.entries(yield* method.split(node, within, job))) {
      // An aggregation may be named `__proto__`.
      Object.defineProperty(holder, key, { value, enumerable: true, writable: true, configurable: true });
    }
  }
  return bucket;
}

function without(large: Map<Aggregation, Method>, nodes: readonly Aggregation[], tree: Tree): JsonObject {
  const small = nodes.filter((node) => !large.has(node));
  return Object.fromEntries(
    small.map((node) => {
      const definition = definitionOf(node, tree);
      const below = isChooser(node.shape) ? { aggregations: undefined, aggs: without(large, node.children, tree) } : {};
      return [node.name, { ...definition, ...below }];
    }),
  );
}
