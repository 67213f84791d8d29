import { namesAtStartOf } from "../estimate/tree/families/terms.ts";
import { hasBuckets, isChooser } from "../estimate/tree/shapes.ts";
import { type Aggregation, definitionOf } from "../estimate/tree/tree.ts";
import { asList, isObject, type JsonObject } from "../search/json.ts";
import { hasFilters, splitByFilters } from "./by-filters.ts";
import { splitComposite } from "./composite.ts";
import { canJoinPipelines, readsKeys } from "./gathering.ts";
import { canSplitHistogram, splitHistogram } from "./histogram.ts";
import { costOf, giveUp, heapOf, type Job, type Place, run, type Splitting } from "./job.ts";
import { splitList } from "./lists.ts";
import { bucketsUnder, keyOf, resultIn } from "./results.ts";
import { splitTerms } from "./terms.ts";

/** A way to work out one aggregation. It gives the result under its key in the reply. */
export interface Method {
  name: string;
  split(node: Aggregation, place: Place, job: Job): Splitting<JsonObject>;
}

export const ALONE: Method = {
  name: "by itself",
  *split(node, place, job) {
    const holder = (yield* run(place, { [node.name]: definitionOf(node, job.tree) })) ?? giveUp();
    const own = { [keyOf(holder, node.name) ?? giveUp()]: resultIn(holder, node.name) };
    job.keep(bucketsUnder(own));
    return own;
  },
};

const TERMS: Method = { name: "its terms, then their children in batches", split: splitTerms };
const HISTOGRAM: Method = { name: "in ranges of whole buckets", split: splitHistogram };
const COMPOSITE: Method = { name: "in smaller pages", split: splitComposite };
const FILTERED: Method = { name: "its buckets, then their children in batches", split: splitByFilters };
const LIST: Method = { name: "bucket by bucket", split: splitList };

type Sizing = Pick<Job, "tree" | "facts" | "pieceBuckets" | "pieceMemory" | "peak">;

function demandOf(node: Aggregation, sizing: Sizing): { cost: number; memory: number } {
  const { cost, memory } = costOf([node], sizing);
  return { cost, memory: Math.max(memory, heapOf(node, sizing).whole) };
}

function methodOf(node: Aggregation, sizing: Sizing): Method {
  const { cost, memory } = demandOf(node, sizing);
  if ((cost <= sizing.pieceBuckets && memory <= sizing.pieceMemory) || !canJoinPipelines(node)) return ALONE;
  if (node.type === "terms") return TERMS;
  if (node.shape.kind === "histogram") return canSplitHistogram(node, sizing.facts) ? HISTOGRAM : ALONE;
  if (readsKeys(node)) return ALONE;
  if (hasFilters(node)) return FILTERED;
  if (node.type === "composite") return COMPOSITE;
  return /^(?:filters|(?:date_|ip_)?range|geo_distance)$/.test(node.type) ? LIST : ALONE;
}

/** The siblings that a pipeline among `nodes` reads. They must run beside it. */
function readByPipelines(nodes: readonly Aggregation[]): Set<string> {
  const paths = nodes.flatMap(({ params: { buckets_path } }) =>
    isObject(buckets_path) ? Object.values(buckets_path) : asList(buckets_path),
  );
  return new Set(paths.flatMap((path) => namesAtStartOf(String(path))));
}

/** What does not fit into the first piece of `nodes`, through single buckets, each with its method. */
export function apart(nodes: readonly Aggregation[], sizing: Sizing): Map<Aggregation, Method> {
  const found = new Map<Aggregation, Method>();
  const room = { buckets: sizing.pieceBuckets, memory: sizing.pieceMemory };
  const visit = (siblings: readonly Aggregation[]): void => {
    const read = readByPipelines(siblings);
    for (const node of siblings) {
      if (read.has(node.name)) continue;
      if (isChooser(node.shape)) visit(node.children);
      if (isChooser(node.shape) || (!hasBuckets(node.shape) && node.children.length === 0)) continue;
      const { cost, memory } = demandOf(node, sizing);
      if (cost > room.buckets || memory > room.memory) found.set(node, methodOf(node, sizing));
      else [room.buckets, room.memory] = [room.buckets - cost, room.memory - memory];
    }
  };
  visit(nodes);
  return found;
}
