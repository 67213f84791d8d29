import { formatCount } from "../search/units.ts";
import { bucketsOfEach } from "./count/count.ts";
import { countingOf } from "./count/counting.ts";
import { type Floor, floorOf, TOP_FLOOR } from "./count/least.ts";
import { type AggregationFacts, type Facts, factsOn } from "./facts.ts";
import { describeInterval } from "./tree/intervals.ts";
import { hasBuckets, type Shape } from "./tree/shapes.ts";
import { type Aggregation, AS_ASKED, type Tree } from "./tree/tree.ts";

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
  measured: AggregationFacts;
  children: NodeEstimate[];
}

/** The estimate of each aggregation, for people to read. */
export function breakdown({ roots }: Tree, facts: Facts): NodeEstimate[] {
  const counting = countingOf(facts, AS_ASKED);
  const most = bucketsOfEach(roots, counting);
  const describe = (node: Aggregation, parent: Floor): NodeEstimate => {
    const { name, type, shape, children } = node;
    const [floor, atMost] = [floorOf(node, { ...parent, keepsAll: false }, counting), most.get(node) ?? 0];
    return {
      name,
      type,
      detail: detailOf(shape),
      buckets: { atLeast: hasBuckets(shape) ? Math.min(floor.all, atMost) : 0, atMost },
      measured: factsOn(node, facts),
      children: children.map((child) => describe(child, floor)),
    };
  };
  return roots.map((root) => describe(root, TOP_FLOOR));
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
