import { formatCount } from "../search/units.ts";
import { countBuckets, countMemory } from "./count.ts";
import { describeInterval } from "./intervals.ts";
import type { Knowledge } from "./knowledge.ts";
import { type Floor, floorOf, TOP_FLOOR } from "./least.ts";
import type { FieldFacts } from "./measured.ts";
import { countOverhead } from "./overhead.ts";
import { TOP } from "./parents.ts";
import { hasBuckets, type Shape } from "./shapes.ts";
import type { Aggregation, Tree } from "./tree.ts";
import { TYPES } from "./types.ts";

export interface Bounds {
  atLeast: number;
  /** `Infinity` where nothing bounds it. */
  atMost: number;
}

export interface NodeEstimate {
  name: string;
  type: string;
  /** What decides its count, as in `size 200` or `fixed_interval 1m`. */
  detail: string;
  /** Its buckets in the response, over all its parents. Metrics, pipelines and single buckets have none. */
  buckets: Bounds;
  measured: FieldFacts | undefined;
  children: NodeEstimate[];
}

/** Upper bounds. */
export interface Totals {
  /** The larger of the buckets in the response and those that the engine counts against its limit. */
  cost: number;
  /** Buckets that one shard builds. */
  perShard: number;
  /** Bytes of sketches on one shard. */
  memory: number;
}

export interface Estimate {
  roots: NodeEstimate[];
  cost: Bounds;
  perShard: number;
  memory: number;
  /** From a root down to the aggregation with the most buckets. */
  heaviestPath: NodeEstimate[];
  unknownTypes: string[];
}

export function totalsOf(roots: readonly Aggregation[], knowledge: Knowledge): Totals {
  const reduced = countBuckets(roots, TOP, "response", knowledge) + countOverhead(roots, TOP, knowledge);
  const perShard = countBuckets(roots, TOP, "shard", knowledge);
  const cost = knowledge.engine.counts === "shard" ? Math.max(reduced, perShard) : reduced;
  return { cost, perShard, memory: countMemory(roots, TOP, knowledge) };
}

export function estimate({ roots, all }: Tree, knowledge: Knowledge): Estimate {
  const most = new Map<Aggregation, number>();
  countBuckets(roots, TOP, "response", knowledge, (node, own) => most.set(node, own));
  let atLeast = 0;
  let heaviestPath: NodeEstimate[] = [];

  const describe = (nodes: readonly Aggregation[], parent: Floor, above: NodeEstimate[]): NodeEstimate[] =>
    nodes.map((node) => {
      const floor = floorOf(node, parent);
      const atMost = most.get(node) ?? 0;
      const buckets = { atLeast: Math.min(floor.all, atMost), atMost };
      const described: NodeEstimate = {
        name: node.name,
        type: node.type,
        detail: detailOf(node.shape),
        buckets,
        measured: node.measured.field,
        children: [],
      };
      const path = [...above, described];
      atLeast += buckets.atLeast;
      const heaviest = heaviestPath.at(-1)?.buckets.atMost ?? -1;
      const isHeavier = atMost > heaviest || (atMost === heaviest && atMost < Infinity);
      if (hasBuckets(node.shape) && isHeavier) heaviestPath = path;
      described.children = describe(node.children, floor, path);
      return described;
    });

  const described = describe(roots, TOP_FLOOR, []);
  const { cost, perShard, memory } = totalsOf(roots, knowledge);
  const unknownTypes = [...new Set(all.filter(({ type }) => !TYPES.has(type)).map(({ type }) => type))];
  return { roots: described, cost: { atLeast, atMost: cost }, perShard, memory, heaviestPath, unknownTypes };
}

function detailOf(shape: Shape): string {
  switch (shape.kind) {
    case "fixed":
      return `${formatCount(shape.count)} listed`;
    case "sized": {
      const shardSize = shape.shardSize === undefined ? "" : `, shard_size ${shape.shardSize}`;
      return shape.sizeKey ? `${shape.sizeKey} ${shape.size}${shardSize}` : "no size";
    }
    case "histogram":
      return `${shape.interval.key} ${describeInterval(shape.interval)}`;
    case "metric":
      return shape.sketch ? `${shape.sketch.path.at(-1)} ${shape.sketch.precision}` : "";
    default:
      return "";
  }
}
